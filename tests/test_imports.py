"""import-linter orders the package's parts. This orders the modules within them."""

from graphlib import CycleError, TopologicalSorter

import grimp
import pytest


def circle(package):
    """Some modules that import each other in a circle, or none."""
    graph = grimp.build_graph(package, cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        return set(error.args[1])
    return set()


def test_no_modules_import_each_other_in_a_circle():
    assert circle("lte_sim") == set()


@pytest.mark.parametrize("opening", ["", "def late(): ", "if TYPE_CHECKING: "])
def test_a_circle_is_found_wherever_its_import_stands(opening, tmp_path, monkeypatch):
    (folder := tmp_path / "circular").mkdir()
    files = {"__init__": "", "a": "import circular.b", "b": opening + "import circular.a"}
    for name, text in files.items():
        (folder / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    assert circle("circular") == {"circular.a", "circular.b"}
