"""A mistake in a formulation gets a sentence, with its file and line."""

import pytest

import perishopt
from tests.helpers import CASES, ROOT, refusal, run

STARTER = (ROOT / "perishopt" / "models" / "starter.py").read_text()
STARTER = STARTER.replace("import pyomo.environ as pyo", "import math, pyomo.environ as pyo")
STARTER = STARTER.replace(
    "import vocabulary as v", "import vocabulary as v; import formulations.parts as p"
)
DEMAND = "demand = m.base_demand - m.price_slope * m.price"
STOCK = "add_stock(m, [in_stock, short])"
PRICE = 'Decision("price", "Selling price", "money/unit")'
FEE = '"money/unit", default=0'
ORDERING = "cost_ordering=m.order_cost"


def edited(tmp_path, right, wrong):
    assert right in STARTER
    (tmp_path / "mine.py").write_text(STARTER.replace(right, wrong, 1))
    return tmp_path / "mine.py"


def refused(path):
    return refusal("check", path)


def line_of(text):
    return STARTER[: STARTER.index(text)].count("\n") + 1


@pytest.mark.parametrize(
    ("right", "wrong", "said"),
    [
        (DEMAND, "demand = m.base_demnd", "has no base_demnd. Did you mean base_demand?"),
        (DEMAND, "demand = m.market", "no market. Declare it"),
        (DEMAND, "m.load = pyo.Expression()", "Pyomo keeps the name load for itself"),
        (DEMAND, "demand = = 1", "SyntaxError"),
        (DEMAND, "demand = max(m.price, 3)", "Use minimum or maximum"),
        (DEMAND, "demand = math.exp(m.price)", "such as pyo.exp"),
        (DEMAND, "p.add_cycle(m, regime)", "add_cycle needs shortages"),
        (DEMAND, "p.add_cycle(m, 'decay', shortages=True)", "Add v.fresh_time to its parameters"),
        (DEMAND, "p.add_cycle(m, '', shortages=True, fresh_time=1)", "Set regimes=CYCLE_REGIMES"),
        (DEMAND, "p.add_hyperbolic_backlog(m, 1)", "add_hyperbolic_backlog needs demand"),
        (DEMAND, "m.price = pyo.Expression(expr=3)", "price is declared as a decision"),
        ("until=m.stockout_time", "until='stockout_time'", "until must be a number or an"),
        ("waits=lambda w:", "decay=1, waits=lambda w:", "is a shortage, so it takes no decay"),
        (STOCK, "add_stock(m, [Stretch(1, demand=lambda stock: 1)])", "lambda t, stock:"),
        (STOCK, "add_stock(m, in_stock)", "takes a list of Stretch"),
        (STOCK, "add_stock(m, [short])", "needs a Stretch with stock"),
        (STOCK, "add_stock(m, [Stretch(2), Stretch(1)])", "can never meet 2 <= 1"),
        (STOCK, "add_stock(m, [Stretch(1, name='price')])", "needs the name price"),
        (STOCK, "add_stock(m, [Stretch(1, inflow=9), short])", "No delivery serves this backlog"),
        (STOCK, "add_stock(m, [Stretch(1, demand=1, price=2), short])", "price to every Stretch"),
        (STOCK, f"{STOCK}; {STOCK}", "With several stocks, name each"),
        (STOCK, f"{STOCK}; p.weighted(2 * m.units_sold, lambda t: t)", "one of the totals"),
        ('v.unit_cost("c")', 'v.unit_cots("c")', "AttributeError"),
        (FEE, f"{FEE}, minimum=None", "For no limit, write -math.inf"),
        (FEE, f"{FEE}, maximum='unit_cost'", "to compare two columns, use requires="),
        ('v.unit_cost("c")', "v.unit_cost(20)", "The symbol of unit_cost is 20; give text"),
        (DEMAND, "m.decay_rate = pyo.Expression(expr=m.price)", 'substitute={"decay_rate":'),
        (DEMAND, "m.decay_rate *= 2", "decay_rate is a parameter, so build() cannot change it"),
        (DEMAND, f"{DEMAND}; m.decay_rate.set_value(3)", "decay_rate is a parameter"),
        (DEMAND, f"{DEMAND}; m.cost_rent = 2 * m.price", "m.cost_rent = pyo.Expression(expr="),
        (DEMAND, f"{DEMAND}; m.cap = m.price <= 30", "Write m.cap = pyo.Constraint(expr="),
        (DEMAND, "m.cost_fixed = m.order_cost", "order_cost cannot have a second name"),
        (DEMAND, f"{DEMAND}; m.aim = pyo.Objective(expr=m.price)", "build() makes no Objective"),
        (DEMAND, f"{DEMAND}; m.rent = pyo.Param(mutable=True)", "rent has no value"),
        (DEMAND, "m.cap = pyo.Constraint(expr=m.price < 30)", "Write <= or >="),
        (DEMAND, "m.cap = pyo.Constraint(m.price <= 30)", "write expr= before the formula"),
        (DEMAND, "demand = m.price^2", "a power is written **"),
        (DEMAND, "demand = pyo.value(m.base_demand) - m.price", "reads the number in base_demand"),
        (DEMAND, f"{DEMAND} if m.decay_rate.value else 50", "reads the number in decay_rate"),
        (ORDERING, "cost_ordering='order_cost'", "cost_ordering must be a number or an"),
    ],
)  # fmt: skip
def test_a_mistake_is_reported_at_its_line(tmp_path, right, wrong, said):
    message = refused(edited(tmp_path, right, wrong))
    assert f"mine.py, line {line_of(right)}: " in message
    assert said in message


@pytest.mark.parametrize(
    ("right", "wrong", "said"),
    [
        (PRICE, '"price"', 'decisions holds price, a str. Write Decision("price", meaning, unit).'),
        (PRICE, f"{PRICE}, {PRICE}", "price is declared 2 times"),
        (PRICE, PRICE[:-1] + ', maximum="top")', "price refers to top, which is not in parameters"),
        (PRICE, PRICE[:-1] + ", maximum=lambda m: m.cycle_time)", "depend only on parameters"),
        (PRICE, f'{PRICE}, Decision("spare", "", "")', "nor a constraint uses spare"),
        ('v.unit_cost("c")', '"unit_cost"', "or take one from vocabulary"),
        ('v.unit_cost("c")', 'v.unit_cost(used_when=("law", "a"))', "law, which is not in choices"),
        ("build=build,", 'build=build, regimes="decay",', "regimes must be a list"),
        ("build=build,", "build=build, requires=[print],", "maps each sentence to its test"),
        ("build=build,", "build=lambda m: 0,", "build must be a function that takes (m, regime)"),
        ("build=build,", "build=build, runaways=[print],", "runaways lists Runaway("),
        ("build=build,", "build=build, choices=[p.Choice('a', 'b', 'yes')],", "must be words"),
        (PRICE, PRICE[:-1] + ", minimum=60, maximum=50)", "is 60, above its maximum, 50"),
        (PRICE, PRICE[:-1] + ", maximum=lambda: 50)", "maximum of price must be a function"),
        ('"decay_rate": 0.1', '"decay_rte": 0.1', "no parameter. Did you mean decay_rate?"),
        ('"decay_rate": 0.1', '"decay_rate": "10%"', "decay_rate is '10%'; give a number"),
    ],
)
def test_a_wrong_declaration_is_reported_at_its_line(tmp_path, right, wrong, said):
    message = refused(edited(tmp_path, right, wrong))
    assert f"mine.py, line {line_of(right)}: " in message
    assert said in message


EXTENSION = (CASES / "language" / "preserved.py").read_text()
PAPER = "ghobadi.build(m, regime)"
TWO_COSTS = "m.cost_holding + m.cost_ordering"


@pytest.mark.parametrize(
    ("right", "wrong", "said"),
    [
        (PAPER, f"{PAPER}; m.demand = pyo.Expression(expr=9)", "This new demand changes nothing"),
        (PAPER, f"{PAPER}; m.cost_all = pyo.Expression(expr={TWO_COSTS})", "count them twice"),
        (PAPER, f"{PAPER}; m.price.setub(1 / m.decay_rate)", "State it as a Constraint"),
        ('{"decay_rate":', '{"price":', "'price' is not one"),
        ("lambda m:", "lambda m, t:", "a function of the model alone"),
        ("m.effect", "m.efect", "Did you mean effect?"),
        ("-m.effect * m.spending", "-m.order_quantity", "itself depends on decay_rate"),
        ("substitute=", "substitutes=", "Did you mean substitute?"),
    ],
)  # fmt: skip
def test_a_mistake_in_an_extension_is_reported_at_its_line(tmp_path, right, wrong, said):
    (tmp_path / "mine.py").write_text(EXTENSION.replace(right, wrong, 1))
    message = refused(tmp_path / "mine.py")
    assert f"line {EXTENSION[: EXTENSION.index(right)].count(chr(10)) + 1}: " in message
    assert said in message


@pytest.mark.slow
@pytest.mark.parametrize(
    "harmless",
    [
        "m.price.set_value(pyo.value(m.unit_cost) + 1)",
        "m.cost_part = 0 * m.price + 1; m.unused = pyo.Expression(expr=m.cost_part)",
        "m.is_dear = m.price >= 9; m.unused = pyo.Expression(expr=pyo.Expr_if(m.is_dear, 1, 0))",
    ],
)
def test_what_only_resembles_a_mistake_is_accepted(tmp_path, harmless):
    path = edited(tmp_path, DEMAND, f"{DEMAND}; {harmless}")
    assert perishopt.solve(perishopt.template(path), path, prove=False)["status"][0] == "optimal"


def test_check_names_a_report_that_nothing_defines(tmp_path):
    path = edited(tmp_path, "build=build,", 'build=build, reports=["units_sld"],')
    said = run("check", path, "--draws", 1).stderr
    assert f"line {line_of('build=build,')}: reports names units_sld" in " ".join(said.split())


def test_check_names_an_account_that_profit_leaves_out(tmp_path):
    done = run("check", edited(tmp_path, "cost_disposal=", "disposal="), "--draws", 1)
    assert done.stderr.startswith("disposal is no part of profit")


BARE = """
import pyomo.environ as pyo
from formulations.parts import *

def build(m, regime):
    _, held, short = add_cycle(m, regime, shortages=True)
    add_linear_demand(m, intercept=100, slope=m.fall)
    add_hyperbolic_backlog(m, short, impatience=0)
    add_cycle_accounts(
        m,
        revenue=m.price * m.demand * m.cycle_time,
        cost_all=50 + m.demand * held**2 / 2 + m.shortage_cost * m.backlog_integral,
    )

FORMULATION = Formulation(
    "Bare", [Parameter("fall", "Slope", "x"), vocabulary.shortage_cost], CYCLE_DECISIONS, build, {}
)
"""


def test_the_helpers_need_no_parameter_by_name(tmp_path):
    (tmp_path / "bare.py").write_text(BARE)
    rows = [{"fall": 2, "shortage_cost": 3, "fix_price": 30}, {"fall": 2}]
    results = perishopt.solve(rows, model=tmp_path / "bare.py")
    assert results["profit"][0] == pytest.approx(1200 - (2 * 50 * 40 * 3 / 4) ** 0.5)
    assert "shortage_cost is missing" in results["message"][1]
