"""The patch of Pyomo's private table of derivatives cannot stop an import."""

import subprocess
import sys

import pytest
from pyomo.core.expr.calculus import diff_with_pyomo

from formulations.parts.expressions import StateVariable
from formulations.parts.pyomo_differentiate_patch import extend_differentiate
from tests.helpers import environment, example


def test_this_pyomo_takes_the_patch():
    assert StateVariable in diff_with_pyomo._diff_map


def test_a_table_of_another_kind_is_left_alone(monkeypatch):
    monkeypatch.setattr(diff_with_pyomo, "_diff_map", table := [])
    extend_differentiate()
    assert table == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    ["del module._diff_map", "sys.modules[module.__name__] = None"],
)
def test_rows_are_solved_after_pyomo_renames_it(change):
    script = f"""
import sys, pyomo.environ
import pyomo.core.expr.calculus.diff_with_pyomo as module
{change}
import perishopt
print(perishopt.solve({example()!r})["status"][0])
"""
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment(), text=True)
    assert printed == "optimal\n"
