"""Watch a study from outside while it runs."""

import logging
import time


def wait_until(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("runs/*.json")}


def messages(caplog):
    """What would have reached the terminal since the last call."""
    found = [r.getMessage() for r in caplog.records if r.levelno >= logging.WARNING]
    caplog.clear()
    return found
