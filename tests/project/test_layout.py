import ast
import pkgutil
from collections import Counter

import pytest

import perishopt
from tests.helpers import ROOT

SOURCES = [p for folder in ("perishopt", "formulations") for p in (ROOT / folder).rglob("*.py")]


def test_no_folder_hides_a_public_function_of_its_name():
    # Python binds each submodule to its package on import, over whatever had that name.
    submodules = {module.name for module in pkgutil.iter_modules(perishopt.__path__)}
    assert submodules.isdisjoint(perishopt.__all__)


def test_a_module_shares_its_name_only_with_its_command_or_its_paper():
    counts = Counter(path.stem for path in SOURCES if path.parent.name not in ("cli", "procedures"))
    assert [name for name, times in counts.items() if times > 1] == ["__init__"]


@pytest.mark.slow
def test_no_two_classes_share_a_name():
    nodes = (node for path in SOURCES for node in ast.walk(ast.parse(path.read_text("utf-8"))))
    counts = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, times in counts.items() if times > 1] == []
