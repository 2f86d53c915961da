"""One policy for a model with lists: what is shared, what binds, and how it is shown."""

import pandas as pd
import pytest

import perishopt
from perishopt.studies.robust.ascent import PolicySearch
from tests.helpers import CASES, run

MODEL = CASES / "scenarios" / "fish_counter.py"
WEEKS = MODEL.with_suffix(".csv")
OPTIONS = {"model": MODEL, "prove": False, "jobs": 1}


@pytest.mark.slow
def test_each_price_is_shown_and_no_fix_of_ours_binds(tmp_path):
    policy, page = tmp_path / "policy.csv", tmp_path / "policy.html"
    done = run("robust", WEEKS, "--model", MODEL, "--no-prove", "--jobs", 1, "-o", policy)
    found = pd.read_csv(policy)
    prices = [float(price) for price in found["price"][0].split()]
    assert f"The policy is price {prices[0]:.5g} {prices[1]:.5g} " in done.stderr
    assert found["binding"].isna().all()
    run("report", policy, "--set", "currency=$", "-o", page)
    assert ", ".join(f"${price:.2f}" for price in prices) in page.read_text("utf-8")


@pytest.mark.parametrize("element", ["price[1]", "price[9]", "price_1"])
def test_one_element_of_a_list_cannot_be_shared_alone(element):
    with pytest.raises(perishopt.InputError, match="Share price whole"):
        perishopt.robust(WEEKS, shared=[element, "cycle_time"], **OPTIONS)


@pytest.mark.slow
def test_a_solver_that_is_exact_only_from_a_warm_start_gets_there(monkeypatch):
    run_solver = PolicySearch._run_solver

    def stop_short_when_cold(search, nlp, start, warm):
        answer = run_solver(search, nlp, start, warm)
        z = answer.reply.z * (1 if warm else 0.999)
        return answer._replace(reply=answer.reply._replace(z=z))

    monkeypatch.setattr(PolicySearch, "_run_solver", stop_short_when_cold)
    found = perishopt.robust(WEEKS, criterion="worst", **OPTIONS)
    assert set(found["status"]) == {"optimal"}
    # This optimum is from SciPy's SLSQP on the model's closed form.
    assert found["objective"][0] == pytest.approx(329.81887, rel=1e-6)
