import re
import subprocess
from pathlib import Path

import pandas as pd
import pounce
import pyscipopt
import pytest

import perishopt
from tests.engine.test_counts import HILLS, SOURCE
from tests.helpers import (
    CASES,
    PAPERS,
    ROOT,
    example,
    refusal,
    run,
    solved,
    write_rows,
)

POUNCE = Path(pounce.__file__).parent / "bin" / "pounce"
OWN = """
import dataclasses


def with_extras(m, regime):
    build(m, regime)
    m.effort = pyo.Var(bounds=(0, 9))
    m.cost_extra = pyo.Expression(expr=(m.effort - 3) ** 2 + pyo.Expr_if(m.price >= 45, 9, 0))


FORMULATION = dataclasses.replace(FORMULATION, build=with_extras)
"""


@pytest.mark.parametrize(
    ("changes", "profit"), [({}, 643.91069), ({"impatience": 0}, 673.821205754)]
)
def test_an_exported_nl_file_solves_to_the_same_profit(tmp_path, changes, profit):
    run("export", write_rows(tmp_path / "in.csv", example(**changes)), "-o", tmp_path / "out")
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == [
        f"row1_ghobadi_{regime}.{end}"
        for regime in ("decay", "fresh")
        for end in ("col", "nl", "row")
    ]
    stem = tmp_path / "out" / "row1_ghobadi_decay"
    subprocess.run([POUNCE, f"{stem}.nl", "-AMPL"], check=True, capture_output=True)
    names = stem.with_suffix(".col").read_text().split()
    values = stem.with_suffix(".sol").read_text().partition("objno")[0].split()[-len(names) :]
    policy = {f"fix_{name}": float(value) for name, value in zip(names, values, strict=True)}
    assert solved(**changes, **policy)["profit"] == pytest.approx(profit)


def test_gams_export_keeps_names_and_limits_and_skips_bad_rows(tmp_path):
    rows = example("kapoor", max_price=55, min_t1=1), example(order_cost="?")
    done = run(
        "export",
        write_rows(tmp_path / "in.csv", *rows),
        "-o",
        tmp_path,
        "--format",
        "gams",
        status=1,
    )
    assert "line 3 is not exported" in done.stderr
    (path,) = tmp_path.glob("*.gms")
    assert path.name == "row1_kapoor_decay.gms"
    assert "price.up = 55" in path.read_text()
    assert "Did you mean gams" in refusal(
        "export", tmp_path / "in.csv", "-o", tmp_path, "--format", "gms"
    )


def start_of(path):
    names = path.with_suffix(".col").read_text().split()
    lines = re.search(r"^x\d.*\n((?:\d.*\n)+)", path.read_text(), re.MULTILINE)[1].splitlines()
    return {names[int(line.split()[0])]: float(line.split()[1]) for line in lines}


def read_by_scip(path):
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(path))
    return scip


def profit_by_scip(path):
    """At the file's start."""
    scip, start = read_by_scip(path), start_of(path)
    for variable in (variable for variable in scip.getVars() if variable.name in start):
        slack = 1e-12 * abs(start[variable.name])
        scip.chgVarLb(variable, start[variable.name] - slack)
        scip.chgVarUb(variable, start[variable.name] + slack)
    scip.optimize()
    return scip.getObjVal()


def winner(folder, number, result):
    part = f"n{result['periods']:.0f}" if result["model"] == "chowdhury" else result["regime"]
    (path,) = (p for p in folder.glob(f"row*_{part}.nl") if int(p.name[3:].split("_")[0]) == number)
    return path


@pytest.mark.slow
def test_scip_reads_every_file_without_conditionals_and_agrees_on_our_answer(tmp_path):
    rows = [example(model) for model in PAPERS[:4]] + [
        example("chowdhury", max_periods=2),
        example(decay_rate=0, max_order_quantity=80),
        example(step_price=1, offset_price=0.99, step_order_quantity=12),
    ]
    sheet, results = write_rows(tmp_path / "in.csv", *rows), perishopt.solve(rows)
    done = run("export", sheet, "-o", tmp_path, "--no-conditionals")
    assert done.stderr == f"Wrote 14 models to {tmp_path}.\n"
    for path in tmp_path.glob("*.nl"):
        assert read_by_scip(path).getNVars() >= len(path.with_suffix(".col").read_text().split())
    for k, result in results.iterrows():
        assert profit_by_scip(winner(tmp_path, k + 1, result)) == pytest.approx(result["profit"])


@pytest.mark.slow
def test_a_plain_interior_point_solver_goes_from_each_start_to_the_answer(tmp_path):
    cases = pd.read_csv(CASES / "random.csv").query("ref_status == 'optimal'")
    cases = cases[cases["model"].isin(PAPERS[:4])].reset_index(drop=True)
    run("export", write_rows(tmp_path / "in.csv", *cases.to_dict("records")), "-o", tmp_path)
    for k, result in perishopt.solve(cases).iterrows():
        path = winner(tmp_path, k + 1, result)
        done = subprocess.run([POUNCE, path], check=True, capture_output=True, text=True)
        reached = float(re.search(r"Objective\.+: +\S+ +(\S+)", done.stdout)[1])
        assert abs(reached) == pytest.approx(result["ref_profit"], rel=1e-5), path.name


@pytest.mark.slow
def test_a_model_whose_conditionals_hold_only_parameters_exports_first_in_a_process(tmp_path):
    sheet = write_rows(tmp_path / "in.csv", example("chowdhury", fix_periods=2))
    run("export", sheet, "-o", tmp_path, process=True)
    path = tmp_path / "row1_chowdhury_n2.nl"
    assert profit_by_scip(path) == pytest.approx(8115.95)
    # The ASL misdifferentiates a defined variable that is just another.
    tops = re.findall(r"^V\d.*\n(?:\d.*\n)*([ov]\d+)", path.read_text(), re.MULTILINE)
    assert set(tops) == {"o3"}


def test_conditionals_are_pointed_out_and_a_models_own_is_refused_by_name(one_row, tmp_path):
    assert "see --no-conditionals" in run("export", one_row, "-o", tmp_path).stderr
    own = tmp_path / "own.py"
    own.write_text((ROOT / "formulations" / "ghobadi.py").read_text("utf-8") + OWN, "utf-8")
    sheet = write_rows(tmp_path / "in.csv", example() | {"model": ""})
    flags = ("export", sheet, "--model", own, "-o", tmp_path / "own")
    assert "Make each arm a regime" in refusal(*flags, "--no-conditionals")
    run(*flags)
    # Its own variable starts at the answer too.
    assert start_of(tmp_path / "own" / "row1_own_decay.nl")["effort"] == pytest.approx(3)


def test_an_inexact_form_draws_a_warning(tmp_path):
    row = example(fix_price=30, fix_t1=2, fix_T=2, decay_rate=150)
    done = run("export", write_rows(tmp_path / "in.csv", row), "-o", tmp_path, "--no-conditionals")
    assert "row1_ghobadi_decay.nl: without conditionals, its profit" in done.stderr


def test_a_constraint_on_parameters_alone_is_left_out(tmp_path):
    model = ROOT / "docs" / "examples" / "carbon_tax.py"
    run("export", "-", "--model", model, "-o", tmp_path, input=run("template", model).stdout)
    assert (tmp_path / "row1_carbon_tax.row").read_text().split() == ["objective"]


def test_a_model_starts_with_the_surplus_of_its_answer(tmp_path):
    row = example(fix_price=36, fix_cycle_time=2, step_order_quantity=120, shortages="no")
    done = run("export", write_rows(tmp_path / "in.csv", row), "-o", tmp_path, "--format", "gams")
    assert "warning" not in done.stderr
    assert "units_surplus.l = 114.99" in (tmp_path / "row1_ghobadi_decay.gms").read_text()


@pytest.mark.slow
def test_a_whole_number_is_exported_around_its_best_value(tmp_path):
    (model := tmp_path / "mine.py").write_text(SOURCE.format(profit=HILLS["relaxed"], more=""))
    source = write_rows(tmp_path / "in.csv", {"peak": 862})
    run("export", source, "--model", model, "-o", tmp_path)
    assert {"row1_mine_n861.nl", "row1_mine_n862.nl"} <= {p.name for p in tmp_path.glob("*.nl")}
