import re

import pytest

import perishopt
from tests.helpers import example, run, solved, table, write_rows


def test_sweeps_make_a_grid_crossed_with_the_rows(tmp_path):
    path = write_rows(tmp_path / "in.csv", example(id="a"), example(id="b", unit_cost=10))
    done = run(
        "solve", path, "--sweep", "theta=0.1:0.5:5", "--sweep", "shortages=yes,no", "--set", "k=125"
    )
    results = table(done)
    assert results["id"].tolist() == ["a"] * 10 + ["b"] * 10
    assert results["decay_rate"][:10:2].tolist() == [0.1, 0.2, 0.3, 0.4, 0.5]
    assert "theta" not in results
    expected = solved(unit_cost=10, decay_rate=0.3, shortages="no", order_cost=125)["profit"]
    assert results["profit"][15] == pytest.approx(expected)


@pytest.mark.slow
def test_a_sweep_longer_than_a_chunk():
    results = perishopt.solve([example(), example(unit_cost=10)], sweep={"max_price": "20:50:1201"})
    assert results.index.tolist() == [0] * 1201 + [1] * 1201
    assert results["max_price"].iloc[[1200, 1201]].tolist() == [50, 20]
    assert results["profit"].iloc[-1] == pytest.approx(1327.0001)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sweep": {"decay_rte": "1,2"}}, "Did you mean decay_rate"),
        ({"set": {"price": 30}}, "Did you mean fix_price"),
        ({"sweep": {"theta": "1:2"}}, "start:stop:count"),
        ({"sweep": {"theta": "1,x"}}, "not a clear number"),
        ({"sweep": {"theta": "1,2"}, "set": {"decay_rate": 1}}, "more than once"),
    ],
)
def test_a_wrong_override_is_refused(settings, message):
    with pytest.raises(perishopt.InputError, match=re.escape(message)):
        perishopt.solve(example(), **settings)
