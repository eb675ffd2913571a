"""The rules of the layout that import-linter cannot state."""

import ast
import graphlib
import re
from pathlib import Path

import grimp
import pytest

PACKAGE = Path(__file__).parents[1] / "jaxprice"
SOURCES = {path.relative_to(PACKAGE).as_posix(): path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py")}


def test_no_package_reaches_into_the_private_modules_of_another():
    for name, source in SOURCES.items():
        for node in ast.walk(ast.parse(source)):
            if found := re.match(r"jaxprice\.(\w+)\.(.*\.)?_", getattr(node, "module", None) or ""):
                assert name.startswith(f"{found[1]}/") or name == "__main__.py", f"{name} imports {node.module}"


def test_no_modules_import_one_another_in_a_cycle():
    """Imports inside functions and under `TYPE_CHECKING` count too."""
    graph = grimp.build_graph("jaxprice", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    imports["jaxprice.book"].discard("jaxprice.capital")  # The book offers the names of capital, on first use.

    graphlib.TopologicalSorter(imports).prepare()  # Raises a CycleError that lists the modules.


@pytest.mark.parametrize(
    ("words", "places"),
    [
        ("computed_once|hidden_one|divided_once|optimization_barrier", ("runtime/", "numerics/")),
        (r"default_backend|shard_map|__version_info__|jax\.sharding", ("runtime/", "cli/commands/_info.py")),
        (r"jax\._src", ("analysis/_hosts.py",)),
    ],
)
def test_only_the_runtime_knows_how_a_program_runs(words, places):
    users = [name for name, source in SOURCES.items() if re.search(words, source)]
    assert users
    assert [name for name in users if not name.startswith(places)] == []
