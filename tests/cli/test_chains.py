"""One command's output as another's input: every pair, in every format."""

import json
import re
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest

from tests.helpers import example, run, slow_case, table

NAMES = ["=Milk", "+Protein", "-Crème, 007"]
GONE = NAMES[-1]
FORMATS = ["pipe", ".csv", ".xlsx", ".json", ".parquet"]
SHOP = ["order_cost=2", "holding_cost=0.02", "max_cycle_time=1", "on_hand=3", "fix_price=3"]

# What each command is called with, and the command whose output it is given to make its own.
COMMANDS = {
    "solve": ([], "fit"),
    "plan": (["--limit", "peak_stock<=500"], "fit"),
    "sensitivity": (["--by=+10", "--only", "order_cost"], "fit"),
    "explain": ([], "fit"),
    "replenish": (["--jobs", "1"], "fit"),
    "simulate": (["--periods", "2000", "--jobs", "1"], "replenish"),
    "orders": (["--date", "2026-03-02"], "replenish"),
}
WRITERS = ["fit", *COMMANDS]
FOLLOWERS = ("simulate", "orders")  # They need a policy or a rule, which a fitted sheet lacks.
PAIRS = [(a, b) for a, b in product(WRITERS, COMMANDS) if not (a == "fit" and b in FOLLOWERS)]


@pytest.fixture(scope="module")
def output(tmp_path_factory):
    """Gives the file that a command writes in a format. Each is made once."""
    folder, rng = tmp_path_factory.mktemp("chains"), np.random.default_rng(0)
    days = pd.date_range("2026-01-01", periods=60).strftime("%Y-%m-%d")
    sales = [
        {"date": day, "item": name, "price": 3, "unit_cost": 1.25, "units_sold": int(sold)}
        for name in NAMES
        for day, sold in zip(
            days, rng.poisson(6, 60) * (np.arange(60) < (20 if name == GONE else 60)), strict=True
        )
    ]
    (folder / "sales.json").write_text(json.dumps(sales), encoding="utf-8")

    @cache
    def made(command, form):
        if command == "fit":
            return call("fit", folder / "sales.json", folder / "fit", form)
        return call(command, made(COMMANDS[command][1], ".json"), folder / command, form)

    return made


def call(command, source, stem, form, *more):
    arguments = [command, "-" if source.suffix == ".txt" else source, *more]
    if command in COMMANDS:
        arguments += [*COMMANDS[command][0], *(f"--set={value}" for value in SHOP)]
    piped = {"input": source.read_text(encoding="utf-8")} if source.suffix == ".txt" else {}
    target = stem.with_suffix(".txt" if form == "pipe" else form)
    if form == "pipe":
        target.write_text(run(*arguments, **piped).stdout, encoding="utf-8")
    else:
        run(*arguments, "-o", target, **piped)
    return target


def frame(path):
    return pd.DataFrame(json.loads(path.read_text(encoding="utf-8")))


def check(output, tmp_path, first, second, form):
    has_same_rule = second not in FOLLOWERS or first in ("replenish", *FOLLOWERS)
    # `orders` cannot follow a policy of `solve`'s, which ignores the stock.
    by_hand = ["--set=order_up_to=8"] if second == "orders" and not has_same_rule else []
    found = frame(call(second, output(first, form), tmp_path / "out", ".json", *by_hand))
    assert found["item"].tolist() == NAMES
    assert (found["status"] == "discontinued").tolist() == [name == GONE for name in NAMES]
    assert not [name for name in found if name.startswith(("result_", "input_"))]

    # Nothing of the first command's is left, but the rule that the second follows.
    direct = frame(output(second, ".json"))
    assert set(found) - {"order_up_to"} == set(direct)
    if has_same_rule:
        pd.testing.assert_frame_equal(found.loc[:, "status":], direct.loc[:, "status":], rtol=1e-6)


@pytest.mark.parametrize(
    ("first", "second", "form"),
    [
        ("fit", "solve", "pipe"),
        slow_case("fit", "solve", ".csv"),
        slow_case("solve", "plan", ".xlsx"),
        slow_case("plan", "sensitivity", ".json"),
        ("sensitivity", "solve", ".parquet"),
    ],
)
def test_some_pairs_of_commands(output, tmp_path, first, second, form):
    check(output, tmp_path, first, second, form)


@pytest.mark.slow
@pytest.mark.parametrize(("pair", "form"), list(product(PAIRS, FORMATS)), ids=str)
def test_every_pair_in_every_format(output, tmp_path, pair, form):
    check(output, tmp_path, *pair, form)


@pytest.mark.slow
@pytest.mark.parametrize(("first", "form"), list(product(WRITERS, FORMATS[1:])), ids=str)
def test_the_commands_that_end_a_chain_take_any_output(output, tmp_path, first, form):
    given = [output(first, form), *(f"--set={value}" for value in SHOP[:3] if first == "fit")]
    run("report", *given, "-o", tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "=Milk" in page
    assert not re.search("('|&#39;|&#x27;)=Milk", page)
    assert "gone off sale" in run("export", *given, "-o", tmp_path / "models").stderr
    assert "1 discontinued" in run("compare", *given, "--solvers", "ipopt").stderr


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMATS)
def test_a_template_can_be_solved(tmp_path, form):
    target = tmp_path / f"sheet{'.txt' if form == 'pipe' else form}"
    made = run("template", "ghobadi", *(() if form == "pipe" else ("-o", target)))
    solved = run("solve", "-", input=made.stdout) if form == "pipe" else run("solve", target)
    assert table(solved)["profit"][0] == pytest.approx(643.91, abs=0.01)


def test_any_text_comes_back_from_csv_as_it_was(tmp_path):
    names = ["=1+1", "'=1+1", "''@x", " =x", "'tis", "-5", "'-5", "+"]
    source = tmp_path / "in.json"
    source.write_text(json.dumps([example(item=name) for name in names]), encoding="utf-8")
    run("solve", source, "-o", tmp_path / "1.csv")
    run("solve", tmp_path / "1.csv", "-o", tmp_path / "2.csv")
    run("solve", tmp_path / "2.csv", "-o", tmp_path / "3.json")
    assert frame(tmp_path / "3.json")["item"].tolist() == names
    assert "'=1+1," in (tmp_path / "2.csv").read_text(encoding="utf-8")


def test_a_later_commands_numbers_follow_the_outputs_decimal_mark(tmp_path):
    row = example(noise_cv=0.25, weekday_factors="0.5 1.5 1 1 1 1 1", on_hand="1.250")
    text = pd.DataFrame([row]).to_csv(sep=";", index=False).replace(".", ",")
    (source := tmp_path / "in.csv").write_text(text, encoding="utf-8")
    assert ",0.25,0.5 1.5 1 1 1 1 1,1.250," in run("solve", source).stdout
    run("solve", source, "-o", tmp_path / "out.csv")
    assert ";0,25;0,5 1,5 1 1 1 1 1;1,250;" in (tmp_path / "out.csv").read_text(encoding="utf-8")
