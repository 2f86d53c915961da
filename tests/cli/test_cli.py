import io
import re
import subprocess
import sys

import pandas as pd
import pytest

import perishopt
from tests.helpers import (
    MODELS,
    ROOT,
    environment,
    example,
    on_terminal,
    refusal,
    run,
    slow_except,
    write_rows,
)


def plain(screen):
    return re.sub(r"\x1b\[[0-9;?]*[a-zA-Z]", "", screen).splitlines()


@pytest.mark.slow
def test_solve_py_prints_the_input_columns_then_the_results():
    done = subprocess.run(
        [sys.executable, "solve.py", "data/papers.csv"], cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 0
    inputs = (ROOT / "data" / "papers.csv").read_text().splitlines()[0]
    assert done.stdout.splitlines()[0] == inputs + (
        ",status,message,regime,price,stockout_time,cycle_time,preservation,periods,prices,"
        "order_quantity,units_sold,units_spoiled,units_lost,profit,revenue,cost_ordering,"
        "cost_purchase,cost_holding,cost_shortage,cost_lost_sales,cost_spoilage,cost_preservation,"
        "cost_price_changes,profit_corrected,profit_sd,solver,"
        "peak_stock,spoiled_share,fill_rate,binding"
    )


def test_an_80_column_terminal_gets_a_line_a_row():
    lines = plain(on_terminal("solve", ROOT / "data" / "papers.csv"))
    assert max(map(len, lines)) <= 80
    assert lines[2].split() == [
        "1",
        "Example",
        "ghobadi",
        "optimal",
        "36.381",
        "1.1360",
        "1.7124",
        "98.393",
        "643.91",
    ]
    assert [int(line.split()[0]) for line in lines[2:19]] == list(range(1, 18))


def test_users_text_is_not_markup_in_a_terminal(tmp_path):
    rows = example(note="[bold]x:smile:"), example(note="\x1b[2J", order_cost="[/red]\x1b[2J")
    screen = on_terminal("solve", write_rows(tmp_path / "in.csv", *rows))
    assert "[bold]x:smile:" in screen
    assert "[/red]" in screen
    assert "\x1b[2J" not in screen


@pytest.mark.parametrize("command", [[], ["solve"]])
def test_help_gives_an_example_and_loads_no_solver(command):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "perishopt", *command, "--help"],
        capture_output=True,
        text=True,
        env=environment(),
    )
    assert "Example:" in done.stdout
    assert not re.search(r"\b(pyomo|casadi|cyipopt|pandas|numpy)\b", done.stderr)


@pytest.mark.parametrize("model", slow_except(MODELS, "ghobadi", "chowdhury"))
def test_a_template_solves_as_it_stands(model):
    frame = pd.read_csv(io.StringIO(run("template", model).stdout))
    assert perishopt.solve(frame)["profit"][0] == pytest.approx(
        perishopt.solve(example(model))["profit"][0]
    )


def test_models_fits_a_terminal():
    assert set(MODELS) <= set(run("models").stdout.split())
    lines = plain(on_terminal("models", "shah_naik"))
    assert max(map(len, lines)) <= 80
    assert any(line.split()[:2] == ["holding_learning_exponent", "alpha2"] for line in lines)


def test_a_wrong_call_gets_one_line_with_the_nearest_name(one_row):
    assert "one.csv?" in refusal("solve", one_row.with_name("onee.csv"))
    assert "Did you mean ghobadi?" in refusal("template", "gobadi")
    assert "Did you mean kapoor?" in refusal("solve", one_row, "--model", "kapor")
    assert "NAME=VALUE" in refusal("solve", one_row, "--set", "theta")
    assert "directory" in refusal("solve", one_row.parent)
    assert "-o" in refusal("solve", one_row, "--resume")
    assert "1 or more" in refusal("solve", one_row, "--jobs", 0)
