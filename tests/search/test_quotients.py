"""A cycle that is a quotient by demand is proved, and no policy earns more than its bound."""

import numpy as np
import pandas as pd
import pytest

import perishopt
from perishopt.models.catalog import model_ref
from perishopt.models.model import model_for
from perishopt.nlp.program import Program, Variable
from perishopt.nlp.quotients import with_quotients_cancelled
from perishopt.nlp.tape import Tape
from perishopt.search.bounding import branch_and_bound
from perishopt.search.propagation import Box
from tests.helpers import CASES, disagreements
from tests.search.lot_models import CYCLES, EXAMPLE, LAWS, write_lot_model
from tests.search.test_enclosure import node_of

# The price at which little or nothing sells, where that is not 50.
NO_SALES = {"logarithmic": np.exp(4), "exponential": 400, "isoelastic": 2000, "logit": 200}
QUICK = [
    ("linear", "backorders"),
    ("linear", "decay, less spoiled"),
    ("linear", "rates, with a shortage"),
    ("limited price", "decay"),
    ("clipped", "decay"),
    ("exponential", "decay"),
]
OTHERS = [("linear", cycle) for cycle in CYCLES]
OTHERS += [(law, cycle) for law in LAWS if law != "linear" for cycle in ("textbook", "decay")]
MODELS = QUICK + [pytest.param(*own, marks=pytest.mark.slow) for own in OTHERS if own not in QUICK]


def sample_policies(program, highest_price, count=4000):
    """Half of the prices are spread evenly, and half crowd toward the highest."""
    rng = np.random.default_rng(0)
    short_of = np.where(np.arange(count) % 2, rng.random(count), 10 ** rng.uniform(-13, 0, count))
    values = {
        "price": highest_price * (1 - short_of),
        "lot": 10 ** rng.uniform(-2, 4, count),
        "short": 10 ** rng.uniform(-3, 4, count),
    }
    return np.array([values[variable.name] for variable in program.variables])


def test_every_lot_size_is_proved_up_to_the_price_at_which_nothing_sells():
    cases = pd.read_csv(CASES / "extensions" / "lot_size.csv")
    results = perishopt.solve(cases, model=CASES / "extensions" / "lot_size.py", prove=True)
    assert disagreements(results) == {}
    assert (results["profit_bound"] / results["ref_profit"]).between(1, 1.0001).all()
    assert results["bound_range"][0].endswith("price 0 to 50")


@pytest.mark.parametrize(("law", "cycle"), MODELS)
def test_other_laws_and_spellings_are_proved(tmp_path, law, cycle):
    rows = pd.DataFrame([EXAMPLE, EXAMPLE | {"base_demand": 190.7, "price_slope": 3.9}])
    results = perishopt.solve(rows, model=write_lot_model(tmp_path, law, cycle), prove=True)
    assert (results["status"] == "optimal").all()
    assert (results["profit_bound"] / results["profit"]).between(1, 1.0001).all()


@pytest.mark.slow
@pytest.mark.parametrize(("law", "cycle"), MODELS)
def test_no_sampled_policy_is_lost_or_earns_more_than_its_box_allows(tmp_path, law, cycle):
    """The cutoff is a loss, so that the policies that sell almost nothing must be kept too."""
    model = model_for(model_ref(write_lot_model(tmp_path, law, cycle)))
    structure = next(model.structures())
    program = model.compiled(structure).program
    x = sample_policies(program, NO_SALES.get(law, 50))
    with np.errstate(all="ignore"):
        region = Box(program, model.parameters(structure, EXAMPLE, 1), []).region(np.zeros(1, int))
        many = region.take(np.zeros(x.shape[1], int))
        profit, scale = many.measure(x)
        profit -= 1e-9 * scale
        kept = np.isfinite(many.objective_at(x)[0] + profit) & (profit > -300)
        x, profit = x[:, kept], profit[kept]

        search = branch_and_bound._BoxSearch(
            region, np.array([-300.0]), np.zeros(1), region.typical
        )
        for edge in search.relaxation.slacks.edges:
            x[edge.variable] = program.evaluate(region.parameters, x)[edge.condition.node]
        unknown = np.full((branch_and_bound.EXTRAS, 1), np.inf)
        boxes = np.vstack([[[0]], *search.whole, search.whole[0], unknown]).T
        while len(boxes) < 1500:
            boxes = search.brancher.children(boxes)
    searched = ((search.whole[0] <= x) & (x <= search.whole[1])).all(axis=0)
    inside = ((boxes[:, search.low, None] <= x) & (x <= boxes[:, search.high, None])).all(axis=1)
    bounds = boxes[:, search.extras][:, [branch_and_bound.UPPER_BOUND]]
    assert searched.sum() > 100
    assert (inside & (bounds >= profit)).any(axis=0)[searched].all()


def test_a_peak_where_almost_nothing_sells_is_not_cancelled_away(tmp_path):
    path = write_lot_model(tmp_path, "linear", "decay")
    prize = "revenue_prize=900 * T * pyo.exp(-((100 * D - 5) ** 2)), **more"
    path.write_text(path.read_text().replace("**more,", f"{prize},"))
    row = perishopt.solve(EXAMPLE, model=path, prove=True).iloc[0]
    assert row["price"] == pytest.approx(50 - 0.05 / 4, abs=1e-4)
    assert 850 < row["profit"] <= min(row["profit_bound"], 901)


def tree(rng, depth):
    if depth == 0:
        return int(rng.integers(3)) if rng.random() < 0.8 else float(rng.choice([-2, 0.5, 1, 3]))
    first, second = tree(rng, depth - 1), tree(rng, rng.integers(depth))
    quotient = "div", first, int(rng.integers(3))
    return [
        *((op, first, second) for op in ("+", "-", "mul", "mul", "div", "div")),
        ("pow", first, float(rng.choice([-2, -1, 3, 0.5]))),
        ("-", first, ("-", first, second)),
        ("log", ("+", 1.0, quotient)),
        ("log", ("div", ("+", second, first), second)),
        ("mul", quotient, ("logrel", ("mul", 0.5, quotient))),
        ("log", ("+", 1.0, ("div", first, ("exp", second)))),
    ][rng.integers(12)]


@pytest.mark.slow
def test_cancelling_keeps_the_value_of_a_random_expression():
    rng, changed = np.random.default_rng(0), 0
    x = rng.uniform(-1, 3, (3, 40))
    for _ in range(400):
        tape = Tape()
        variables = [Variable(name, tape.zero, tape.one, tape.one) for name in "xyz"]
        program = Program(tape, variables, [], node_of(tape, tree(rng, 4)), [], {})
        cancelled = with_quotients_cancelled(program)
        changed += cancelled is not program
        with np.errstate(all="ignore"):
            point, beside = program.evaluate([], x), program.evaluate([], x * (1 + 1e-12))
            before, after = point[program.objective], point[cancelled.objective]
            # Points at which a part overflows, or rounding decides the value, show nothing.
            size = sum(abs(point[node]) for node in tape.plan(program.objective))
            is_sound = (size < 1e6) & np.isclose(before, beside[program.objective], 1e-8, 1e-8)
            assert (np.isclose(before, after, rtol=1e-6, atol=1e-6) | ~is_sound).all()
    assert changed > 250
