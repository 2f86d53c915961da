"""A formulation that seeks something other than profit."""

import pandas as pd
import pytest

import perishopt
from tests.helpers import CASES, disagreements

MODEL = CASES / "language" / "return_on_spend.py"
ROWS = pd.read_csv(MODEL.with_suffix(".csv"))


def test_every_reference_row_of_the_return_on_spending():
    results = perishopt.solve(ROWS, MODEL, prove=False)
    assert disagreements(results) == {}
    assert results["objective"].tolist() == pytest.approx(ROWS["ref_objective"].tolist(), rel=1e-9)
