"""No status rests on a sum that was not checked."""

import pyomo.environ as pyo
import pytest

import perishopt
from formulations.parts.quadrature import with_fineness
from tests.helpers import run

# The integral is 1 - exp(-x^2), which ten points take for 0 once x passes 250.
MODEL = """
import pyomo.environ as pyo
from formulations.parts import Decision, Formulation, Parameter, integral

def build(m, regime):
    share = integral(lambda t: 2 * m.x**2 * t * pyo.exp(-((m.x * t) ** 2)), 0, 1)
    m.revenue = pyo.Expression(expr=share * (2 * pyo.exp(-((m.x - 1) ** 2)) + m.x / 1000))
    m.cost_rent = pyo.Expression(expr=m.rent)
    m.enough = pyo.Constraint(expr=share * m.x >= m.least)

FORMULATION = Formulation(
    title="A peak that coarse sums hide",
    parameters=[Parameter("rent", "", "money"), Parameter("least", "", "number", default=0)],
    decisions=[Decision("x", "", "number", minimum=0.5, maximum=3000, typical=100)],
    build=build,
    example={"rent": 0},
)
"""


@pytest.fixture
def hidden(tmp_path):
    (tmp_path / "hidden.py").write_text(MODEL)
    return tmp_path / "hidden.py"


@pytest.mark.slow
def test_what_coarse_sums_hide_is_found_whatever_the_verdict_would_have_been(hidden):
    rows = [{"rent": 0}, {"rent": 2.5}, {"rent": 0, "least": 500}]  # A lesser peak, a loss, none.
    results = perishopt.solve(rows, model=hidden, prove=False)
    assert results["status"].tolist() == ["optimal"] * 3
    assert results["profit"].tolist() == pytest.approx([3, 0.5, 3])


def test_a_built_model_whose_sums_hide_a_better_policy_fails(hidden):
    with with_fineness(0):
        m = perishopt.build(hidden, rent=0)
    outcome = perishopt.solve_model(m, prove=False)
    assert (outcome.status, "too coarse" in outcome.message) == ("failed", True)


@pytest.mark.slow
def test_a_policy_on_steps_is_audited_too(hidden):
    row = perishopt.solve({"rent": 0, "step_x": 1000}, model=hidden, prove=False).iloc[0]
    assert (row["status"], row["profit"]) == ("optimal", pytest.approx(3))


@pytest.mark.parametrize("form", [pytest.param("nl", marks=pytest.mark.slow), "gams"])
def test_an_integral_a_kink_and_the_normal_loss_are_exported(form, tmp_path):
    source = MODEL.replace("expr=m.rent", "expr=normal_loss(m.x) + kinked(m)").replace(
        "def build",
        "from formulations.parts import minimum, normal_loss\n"
        "kinked = lambda m: integral(lambda t: minimum(t, m.x), 0, 1)\n"
        "def build",
    )
    (tmp_path / "mine.py").write_text(source.replace("m.x / 1000", "0 * m.rent"))
    (tmp_path / "in.csv").write_text("rent,max_x\n0,3\n")
    done = run(
        "export", "in.csv", "--model", "mine.py", "--format", form, "-o", "out", cwd=tmp_path
    )
    assert "without conditionals, its profit" not in done.stderr
    assert {path.suffix for path in (tmp_path / "out").iterdir()} & {".nl", ".gms"}
    m = perishopt.build(tmp_path / "mine.py", rent=0, fix_x=1).clone()
    assert pyo.value(m.cost_rent) == pytest.approx(0.5833154706)
