"""`explain` against finite differences of Pyomo's own values, and of the best profit."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest

import perishopt
from formulations.parts.quadrature import with_fineness
from perishopt.models.catalog import gallery, model_ref
from perishopt.models.model import Structure, model_for
from perishopt.nlp.translate import translate
from tests.helpers import (
    MODELS,
    example,
    on_terminal,
    run,
    slow_case,
    slow_except,
    table,
    write_rows,
)

GALLERY = gallery()
QUICK = ("least_cost", "imperfect_lots")


def numbers(cell):
    return np.array(str(cell).split(), dtype=float)


def explained(model="ghobadi", **changes):
    return perishopt.explain(example(model, **changes), prove=False).iloc[0]


def profit_near(name, row):
    """Profit as a function of the variables, from a model that is built anew, and their values."""
    model = model_for(model_ref(name))
    choices = tuple((c.name, c.values[0]) for c in model.formulation.choices)
    counts = tuple((c.name, int(row[c.name])) for c in model.formulation.counts)
    m = pyo.ConcreteModel()
    with with_fineness(1):
        model.build_on(m, Structure(row.get("regime", ""), choices, counts), model.example)
    aim = m.component(model.formulation.maximize or "profit")
    m.objective = pyo.Objective(expr=aim, sense=pyo.maximize)
    program, variables, parameters, *_ = translate(m)
    assert [variable.name for variable in variables] == row["variables"].split()
    values = np.array([parameter.value for parameter in parameters])
    x = np.concatenate([numbers(row[d.name]) for d in model.formulation.decisions])
    quietly = np.errstate(all="ignore")  # exprel divides by 0 before it chooses its arm.
    return quietly(lambda at: float(program.evaluate(values, at)[program.objective])), x


@pytest.mark.parametrize(
    "name",
    [
        *slow_except(MODELS, "ghobadi", "chowdhury"),
        *(
            pytest.param(str(path), id=name, marks=[] if name in QUICK else pytest.mark.slow)
            for name, path in GALLERY.items()
        ),
    ],
)
def test_the_derivatives_are_those_of_finite_differences(name):
    model = model_for(model_ref(name))
    row = perishopt.explain(dict(model.formulation.example), model=name, prove=False).iloc[0]
    profit, x = profit_near(name, row)
    sign, sizes = -1 if model.least_cost else 1, np.where(x == 0, 1, abs(x))
    assert row["status"] == "optimal"
    if aim := model.formulation.maximize:  # Its value has the name `objective`.
        assert row["result_objective"] == aim
    else:
        assert row["objective"] == ("cost" if sign < 0 else "profit")
    assert "strict local" in row["evidence"]

    steps, f = 2e-4 * np.diag(sizes), lambda at: sign * profit(at)
    gradient = [(f(x + step) - f(x - step)) / 4e-4 for step in steps]
    hessian = [
        (f(x + a + b) - f(x + a - b) - f(x - a + b) + f(x - a - b)) / 16e-8
        for a, b in product(steps, steps)
    ]
    size, found = max(map(abs, hessian)), numbers(row["hessian"]).reshape(len(x), -1)
    assert numbers(row["gradient"]) * sizes == pytest.approx(gradient, abs=1e-6 * size)
    assert (found * np.outer(sizes, sizes)).ravel() == pytest.approx(hessian, abs=2e-5 * size)
    minors, eigenvalues = numbers(row["leading_minors"]), numbers(row["eigenvalues"])
    assert (minors[0], minors[-1]) == pytest.approx((found[0, 0], eigenvalues.prod()))
    assert eigenvalues.sum() == pytest.approx(found.trace())


def test_inside_it_says_that_the_hessian_is_definite():
    row = explained()
    assert "No constraint is active" in row["evidence"]
    assert np.sign(numbers(row["leading_minors"])).tolist() == [-1, 1, -1]
    assert numbers(row["reduced_eigenvalues"]) == pytest.approx(numbers(row["eigenvalues"]))
    costs = model_for(model_ref(path := GALLERY["least_cost"])).example
    assert "positive definite" in perishopt.explain(costs, path, prove=False)["evidence"][0]


@pytest.mark.parametrize(
    ("column", "value", "loosening"),
    [
        ("max_price", 33, 1),
        slow_case("min_cycle_time", 2.5, -1),
        ("fix_price", 39, 1),
        slow_case("max_order_quantity", 70, 1),
        slow_case("fix_order_quantity", 120, 1),
        ("min_fill_rate", 0.9, -1),
        slow_case("max_spoiled_share", 0.01, 1),
    ],
)
def test_a_multiplier_is_what_a_unit_of_its_limit_is_worth(column, value, loosening):
    row, step = explained(**{column: value}), 1e-4 * value
    below, above = perishopt.solve(example(), sweep={column: [value - step, value + step]})[
        "profit"
    ]
    assert row["active_constraints"] == column
    assert float(row["multipliers"]) == pytest.approx(
        loosening * (above - below) / (2 * step), 1e-5
    )
    assert f"with {column} binding" in row["evidence"]
    assert row["kkt_residual"] < 1e-8


def test_along_a_curved_limit_the_curvature_is_that_of_the_lagrangian():
    held = {"fix_price": 36, "max_order_quantity": 70}
    row, step = explained(**held), 1e-3
    moved = [row["stockout_time"] + k * step for k in (-1, 0, 1)]
    path = perishopt.solve(example(**held), sweep={"fix_stockout_time": moved})
    arc = np.hypot(step, np.diff(path["cycle_time"]).mean())
    curvature = np.diff(path["profit"], 2)[0] / arc**2
    assert float(row["reduced_eigenvalues"]) == pytest.approx(curvature, rel=1e-3)


def test_a_corner_steps_and_a_fixed_policy_each_get_their_own_words():
    corner = explained(max_price=30, max_cycle_time=0.5, shortages="no")
    assert "no direction left free" in corner["evidence"]
    stepped = explained(step_order_quantity=12, step_price=1)
    assert stepped["active_constraints"] == "step_price; step_order_quantity"
    assert "What is on steps is held" in stepped["evidence"]
    fixed = explained(fix_price=30, fix_stockout_time=1, fix_cycle_time=2)
    assert "Every decision is fixed" in fixed["evidence"]


ROUGH = """
import pyomo.environ as pyo
from formulations.parts import Decision, Formulation

def build(m, regime):
    m.revenue = pyo.Expression(expr={})

decisions = [Decision(name, name, "number", maximum=3) for name in "xy"]
FORMULATION = Formulation("Rough", [], decisions, build, example={{}})
"""


@pytest.mark.parametrize(
    ("revenue", "words"),
    [
        ("9 - pyo.Expr_if(m.x <= 1, 1 - m.x, 2 * m.x - 2) - (m.y - 1) ** 2", "has a kink"),
        ("9 - (m.x + m.y - 2) ** 2", "only semidefinite"),
    ],
)
def test_it_claims_no_more_than_the_derivatives_show(revenue, words, tmp_path):
    (tmp_path / "rough.py").write_text(ROUGH.format(revenue))
    row = perishopt.explain({"max_x": 2}, model=tmp_path / "rough.py", prove=False).iloc[0]
    assert (row["status"], words in row["evidence"]) == ("optimal", True), row["evidence"]


def test_the_command_writes_as_solve_does_and_keeps_a_users_column(tmp_path):
    rows = example(gradient="steep"), example(min_price=60), example(order_cost=-1)
    path = write_rows(tmp_path / "in.csv", *rows)
    found, solved = (table(run(command, path, status=1)) for command in ("explain", "solve"))
    assert found[solved.columns].equals(solved)
    assert (found["gradient"][0], len(numbers(found["result_gradient"][0]))) == ("steep", 3)
    assert found["evidence"][1:].str.contains("no answer").all()
    shown = on_terminal("explain", path, "--set", "max_price=35")
    assert all(words in shown for words in ("Multiplier", "Leading minor", "KKT conditions hold"))


def in_smaller_money(model, factor, **changes):
    """The model's example, with every cost and price multiplied by `factor`."""
    row = example(model, **changes)
    row |= {name: factor * value for name, value in row.items() if "cost" in name}
    if "price_slope" in row:
        return row | {"price_slope": row["price_slope"] / factor}
    return row | {"base_demand": row["base_demand"] * factor ** row["elasticity"]}


@pytest.mark.parametrize("factor", [1e6, 1e9])
def test_the_unit_of_money_changes_no_multiplier_and_no_curvature(factor):
    rows = [
        in_smaller_money("shah_naik", each, lost_sale_cost=1, preservation_effect=0)
        for each in (1, factor)
    ]
    plain, scaled = (row for _, row in perishopt.explain(rows, prove=False, jobs=1).iterrows())
    assert scaled["active_constraints"] == "preservation >= 0; stockout_time <= cycle_time"
    assert numbers(scaled["multipliers"]) == pytest.approx(
        numbers(plain["multipliers"]) * [1, factor]
    )
    assert scaled["evidence"] == plain["evidence"]


def test_a_tiny_eigenvalue_keeps_its_digits_beside_a_huge_one():
    rows = [in_smaller_money("ghobadi", each, max_order_quantity=60) for each in (1e6, 1e9)]
    results = perishopt.explain(rows, prove=False, jobs=1)
    for column in ("eigenvalues", "reduced_eigenvalues"):
        smallest = [min(numbers(cell), key=abs) for cell in results[column]]
        assert smallest[1] * 1e3 / smallest[0] == pytest.approx(1)  # It is the price's curvature.


def test_the_evidence_is_written_as_latex(one_row, tmp_path):
    run("explain", one_row, "-o", tmp_path / "evidence.tex")
    text = (tmp_path / "evidence.tex").read_text("utf-8")
    assert r"\toprule" in text
    assert "36.38" in text
