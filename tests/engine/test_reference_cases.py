import pytest

import perishopt
from benchmarks import oracle
from benchmarks.correctness import objection
from benchmarks.draws import wide
from tests.helpers import CASES, MODELS, ROOT, disagreements, slow_case, solved

REFERENCES = [
    *(CASES / f"{name}.csv" for name in ("hard", "outside")),
    *(slow_case(CASES / f"{name}.csv") for name in ("random", "rules")),
    *sorted(CASES.glob("published/*.csv")),
]


@pytest.mark.parametrize("path", REFERENCES, ids=lambda path: path.stem)
def test_every_reference_row_agrees(path):
    assert disagreements(perishopt.solve(path)) == {}


def test_kapoor_deterioration_cost_is_spoilage_per_cycle():
    results = perishopt.solve(CASES / "published" / "kapoor.csv")
    per_cycle = results["cost_spoilage"] * results["cycle_time"]
    assert per_cycle.tolist() == pytest.approx(
        results["ref_spoilage"].astype(float).tolist(), rel=1e-6
    )


def test_ghobadi_example_profit_sd():
    assert solved()["profit_sd"] == pytest.approx(13.987, abs=5e-4)


def test_shah_naik_optimum_lies_in_the_regime_the_paper_leaves_out():
    assert solved("shah_naik")["regime"] == "fresh"


def test_chowdhury_three_prices_lose_money_once_spoiled_units_earn_nothing():
    row = solved("chowdhury", fix_periods=3)
    assert row["profit"] == pytest.approx(8815.09, abs=0.005)
    assert row["profit_corrected"] == pytest.approx(-17130, abs=1)
    assert "variant=corrected" in row["message"]
    assert solved("chowdhury", fix_periods=3, variant="corrected")["message"] == ""


@pytest.mark.slow
@pytest.mark.filterwarnings("error::perishopt.InputWarning")
@pytest.mark.parametrize("name", [*MODELS, "papers"])
def test_shipped_data_solves_without_a_warning(name):
    statuses = set(perishopt.solve(ROOT / "data" / f"{name}.csv")["status"])
    assert "optimal" in statuses
    assert statuses <= {"optimal", "evaluated", "unprofitable"}


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_wide_rows_agree_with_brute_force(model):
    rows = perishopt.solve(wide(model, 15 if model == "general" else 60, seed=7)).to_dict("records")
    assert [row["message"] for row in rows if row["status"] == "failed"] == []
    assert list(filter(None, map(objection, rows))) == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "count", "row"),
    [
        pytest.param("ghobadi", 400, 9, id="an equality constraint binds"),
        pytest.param("ghobadi", 400, 89, id="least loss at a very long cycle"),
        pytest.param("kumar_singh", 1000, 38, id="negative curvature beside a limit"),
        pytest.param("kumar_singh", 2000, 620, id="no trade, beside a wall of decay"),
        pytest.param("shah_naik", 1000, 905, id="a peak just past the regime boundary"),
        pytest.param("shah_naik", 2000, 1738, id="preservation opens a second, longer cycle"),
        pytest.param("chowdhury", 2000, 699, id="giving stock away beats no trade"),
    ],
)
def test_rugged_rows_agree_with_brute_force(model, count, row):
    (result,) = perishopt.solve(wide(model, count).iloc[[row]]).to_dict("records")
    assert result["status"] != "failed"
    assert objection(result) == ""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "count", "seed", "row", "profit"),
    [
        ("shah_naik", 2000, 2026, 1180, 9882.560993),
        ("shah_naik", 30_000, 31, 19_945, 86653.727933),
        ("kapoor", 30_000, 31, 9149, 0.330355525),
        # These two have a rival close by, with a shortage or without.
        ("shah_naik", 2000, 1221, 1208, 168761.145106),
        ("shah_naik", 30_000, 32, 5031, 2303.977557),
        # A limit holds these two far above their typical times.
        ("ghobadi", 30_000, 31, 13_665, 548.817032),
        ("kumar_singh", 30_000, 31, 3614, 0.757859391),
    ],
)
def test_a_peak_between_the_grids_ticks_is_found(model, count, seed, row, profit):
    (result,) = perishopt.solve(wide(model, count, seed).iloc[[row]]).to_dict("records")
    assert (result["status"], result["profit"]) == ("optimal", pytest.approx(profit))
    assert objection(result) == ""


def test_no_trade_is_found_although_rounding_tilts_it():
    (result,) = perishopt.solve(wide("ghobadi", 20_000, seed=21).iloc[[3760]]).to_dict("records")
    assert result["status"] == "unprofitable"
    assert result["profit"] == pytest.approx(-result["order_cost"] / result["max_cycle_time"])


@pytest.mark.slow
def test_a_stack_does_not_carry_a_row_to_a_lower_peak():
    results = perishopt.solve(wide("shah_naik", 20_000, seed=21)[18_000:])
    assert "failed" not in set(results["status"])
    assert results["profit"][19_887] == pytest.approx(388558.59814, rel=1e-9)


def test_profit_can_be_unbounded_far_beyond_a_fine_peak():
    row = wide("general", 2000).iloc[[969]]
    (result,) = perishopt.solve(row).to_dict("records")
    assert result["status"] == "unbounded"
    s = oracle.scenario(result)
    assert oracle.cycle_terms(s, s.fix_price, t1=6000, T=6000, u=780)["profit"] > 1e17
