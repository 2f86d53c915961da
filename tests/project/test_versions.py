"""The versions that we declare agree with each other, and CI tries each floor on every command."""

import re
import subprocess
import sys
import tomllib

import pytest
from packaging.requirements import Requirement

from perishopt.cli import _COMMANDS
from tests.helpers import ROOT
from tests.project.tour import MAIN_STEPS, OTHER_STEPS
from tests.tables.sheets import Shown, as_xlsx, grid, read

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
DEPENDENCIES = [Requirement(line) for line in PROJECT["dependencies"]]


def versions(requirements, *operators):
    """Each package's version in a clause with one of these operators."""
    clauses = ((r.name, clause) for r in requirements for clause in r.specifier)
    return {name: clause.version for name, clause in clauses if clause.operator in operators}


def test_the_conda_environment_has_the_same_floors():
    lines = re.findall(r"- ([\w-]+[<>=][^\s#]+)", (ROOT / "environment.yml").read_text("utf-8"))
    python = Requirement("python" + PROJECT["requires-python"])
    assert versions(map(Requirement, lines), ">=") == versions([python, *DEPENDENCIES], ">=")


def test_ci_pins_every_dependency_to_its_floor():
    printed = subprocess.check_output([sys.executable, ROOT / ".ci" / "floors.py"], text=True)
    pinned = versions(map(Requirement, printed.splitlines()), "==")
    extras = PROJECT["optional-dependencies"]
    declared = [*DEPENDENCIES, *map(Requirement, extras["cluster"] + extras["parquet"])]
    assert pinned == versions(declared, ">=", "==")
    assert set(pinned) == {requirement.name for requirement in declared}


def test_the_tour_runs_every_command():
    assert set(_COMMANDS) <= {arguments.split()[0] for arguments, _ in MAIN_STEPS + OTHER_STEPS}


@pytest.mark.parametrize(
    ("system", "machine", "is_capped"),
    [("darwin", "x86_64", True), ("darwin", "arm64", False), ("linux", "x86_64", False)],
)
def test_only_an_intel_mac_is_held_to_the_last_numba_with_its_wheel(system, machine, is_capped):
    platform = {"sys_platform": system, "platform_machine": machine}
    numba = [r for r in DEPENDENCIES if r.name == "numba"]
    applying = [r.specifier for r in numba if not r.marker or r.marker.evaluate(platform)]
    assert all("0.62.1" in allowed for allowed in applying)
    assert any("0.63.0" not in allowed for allowed in applying) == is_capped


def test_an_accounting_format_is_no_date(tmp_path):
    # openpyxl before 3.1.3 takes these letters, which only reserve their width, for a date's.
    costs = [Shown(20, r"_-* #,##0.00\ _D_M_-")] * 3
    assert read(as_xlsx(tmp_path / "in", grid(unit_cost=costs))).rows[0]["unit_cost"] == 20
