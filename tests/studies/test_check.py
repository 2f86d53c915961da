import pytest

import perishopt
from tests.helpers import CASES, MODELS, ROOT, run, slow_case, slow_except


@pytest.mark.parametrize("model", slow_except(MODELS, "ghobadi", "chowdhury"))
def test_check_passes(model):
    output = run("check", model, "--draws", 2).stdout
    assert "cost_holding" in output
    assert "DIFFERS" not in output
    assert "not checked" not in output


@pytest.mark.parametrize(
    ("right", "wrong", "term"),
    [
        ("m.holding_cost * m.stock_integral", "-m.holding_cost * m.stock_integral", "cost_holding"),
        slow_case(
            "m.stock_at_decay * fresh + m.demand",
            "m.stock_at_decay * fresh - m.demand",
            "stock_integral",
        ),
        slow_case("cost_spoilage=m.spoilage_cost * m.units_spoiled,", "", "cost_spoilage"),
    ],
)
def test_check_names_a_planted_error(tmp_path, right, wrong, term):
    source = (ROOT / "formulations" / "ghobadi.py").read_text()
    assert right in source
    (tmp_path / "slip.py").write_text(source.replace(right, wrong))
    output = run("check", tmp_path / "slip.py", status=1).stdout
    assert f"{term} differs" in output
    assert "agrees" in next(line for line in output.splitlines() if line.startswith("revenue"))


def test_a_model_with_no_rates_is_built_and_called_unchecked():
    model = CASES / "language" / "joint_replenishment.py"
    assert "builds, but no term was compared" in run("check", model).stdout
    with pytest.warns(perishopt.InputWarning, match="no term was compared"):
        assert perishopt.check(model)["verdict"].tolist() == ["not checked"]
