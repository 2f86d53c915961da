"""The shop declares its own columns, and the analyst's commands pay nothing for knowing them."""

import re
import subprocess
import sys

import pytest

from formulations.parts.measures import MEASURES
from perishopt.models.columns import RESULTS
from perishopt.shop.shop_columns import FIT_STATUS, KNOWN_COLUMNS, PLAN_EXTRAS
from tests.helpers import ROOT

BELOW_THE_SHOP = (
    "common",
    "nlp",
    "solvers",
    "search",
    "models",
    "tables",
    "engine",
    "batch",
    "studies",
)


def test_nothing_below_the_shop_names_its_columns():
    names = {column.name for layout in KNOWN_COLUMNS.layouts for column in layout.columns}
    names |= {extra.column.name for extra in PLAN_EXTRAS}
    names |= {FIT_STATUS, "fit_message", *KNOWN_COLUMNS.settings}
    names -= {*RESULTS, *(measure.name for measure in MEASURES)}
    # A name of one word, such as `date`, is plain English too.
    pattern = re.compile(rf"\b({'|'.join(name for name in names if '_' in name)})\b")
    found = [
        (path.name, name)
        for folder in BELOW_THE_SHOP
        for path in (ROOT / "perishopt" / folder).rglob("*.py")
        for name in pattern.findall(path.read_text(encoding="utf-8"))
    ]
    assert found == []


@pytest.mark.slow
def test_solve_imports_only_the_declarations_from_the_shop():
    script = (
        "import sys, perishopt.api, perishopt.cli.solve, perishopt.cli.delivery;"
        "print(*(m for m in sys.modules if m.startswith(('perishopt.shop.', 'numba'))))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=ROOT)
    assert done.stdout.split() == ["perishopt.shop.shop_columns"], done.stderr
