"""Help and usage errors, which break when Typer and Click do not suit each other."""

import pytest
from typer.testing import CliRunner

from lte_sim.cli import app


@pytest.mark.parametrize(
    "name", [entry.name or entry.callback.__name__ for entry in app.registered_commands]
)
def test_every_command_has_help(name):
    done = CliRunner().invoke(app, [name, "--help"])
    assert done.exit_code == 0 and done.output.startswith("Usage:")


def test_a_missing_argument_is_named():
    done = CliRunner().invoke(app, ["run"])
    assert done.exit_code == 2 and "Missing argument 'SCENARIO'" in done.output
