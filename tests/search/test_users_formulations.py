"""Formulations as a new user would write them, with answers from an independent search."""

import pandas as pd
import pytest

import perishopt
from tests.helpers import CASES, disagreements, slow_except

FOLDER = CASES / "formulations"
NAMES = sorted(path.stem for path in FOLDER.glob("*.py"))
CHANGED = """
from dataclasses import replace as _replace

def _build(m, regime, build=FORMULATION.build):
    build(m, regime)
    {}

FORMULATION = _replace(FORMULATION, build=_build)
"""
VARIANTS = {
    "as written": "pass",
    "Vars reversed": "for name, var in [*m.component_map(pyo.Var).items()][::-1]: "
    "m.del_component(name); m.add_component(name, var)",
    "no hints": "for name in [n for n in m.component_map() if n.startswith('typical_')]: "
    "m.del_component(name)",
}
# Rows that a sampled search alone gets wrong, or that start on an infinite slope.
TRAPS = {"seasonal": [36, 43], "segments": [14, 17, 32, 48], "cooling": [0, 1, 3]}


def solved(tmp_path, name, variant, rows):
    source = (FOLDER / f"{name}.py").read_text() + CHANGED.format(VARIANTS[variant])
    (tmp_path / f"{name}.py").write_text(source)
    cases = pd.read_csv(FOLDER / f"{name}.csv").iloc[rows]
    return perishopt.solve(cases, model=tmp_path / f"{name}.py", prove=True, jobs=1)


def assert_right_and_bounded(results):
    assert disagreements(results) == {}
    best = results["ref_profit"]
    assert not (results["profit_bound"] < best - 1e-10 * best.abs()).any()
    return (results["profit_bound"] <= best + 2e-4 * best.abs())[best.notna()].mean()


@pytest.mark.parametrize("variant", slow_except(VARIANTS, "as written"))
@pytest.mark.parametrize(
    "name", slow_except(NAMES, "cooling", "least_cost", "seasonal", "segments")
)
def test_some_rows(tmp_path, name, variant):
    proved = assert_right_and_bounded(solved(tmp_path, name, variant, TRAPS.get(name, [0, 1])))
    assert proved == 1 or name == "markdown"


@pytest.mark.slow
@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("name", NAMES)
def test_every_row(tmp_path, name, variant):
    proved = assert_right_and_bounded(solved(tmp_path, name, variant, slice(None)))
    assert proved >= 0.95 or name == "markdown"
