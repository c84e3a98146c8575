import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# These folders need few of the kernels for transport blocks.
EARLY_FOLDERS = ("allocation", "compiled", "cli", "scenario")
PER_SYMBOL_RUNS = ("capacity", "discrete")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    """Have the first two workers start on the golden runs of different links.

    Those runs compile nearly every kernel, and workers that need one at once both compile it.
    With `--dist worksteal`, each worker starts on an equal run of the collection.
    """
    workers = getattr(config, "workerinput", {}).get("workercount", 1)
    if workers == 1:
        return
    per_symbol, blocks, early, rest = [], [], [], []
    for item in items:
        if item.path.name == "test_golden.py":
            (per_symbol if item.callspec.id in PER_SYMBOL_RUNS else blocks).append(item)
        else:
            (early if item.path.parent.name in EARLY_FOLDERS else rest).append(item)
    others, second_start = per_symbol + early + rest, len(items) // workers
    items[:] = others[:second_start] + blocks + others[second_start:]


@pytest.fixture(scope="session", autouse=True)
def one_thread():
    """Each test worker has one core, so more threads for linear algebra only get in the way."""
    with threadpool_limits(1):
        yield
