import numpy as np
import pytest

from perishopt.display.wording import Wording
from perishopt.report.sketch import HEIGHT, WIDTH, sketch_stock
from perishopt.shop.shop_columns import KNOWN_COLUMNS
from perishopt.solvers.registry import choose_solver
from perishopt.studies.solved import SolvedScenario
from perishopt.tables.input_table import one_scenario
from tests.helpers import PAPERS, example


@pytest.mark.parametrize("model", PAPERS)
def test_the_quick_curve_is_the_exact_one_to_a_pixel(model):
    row = one_scenario(example(model), None, pytest.fail, known=KNOWN_COLUMNS)
    solved = SolvedScenario.solving(row, choose_solver("ipopt"))
    drawn, (phases, exact) = sketch_stock(solved, Wording()), solved.history()
    assert [kind for kind, _ in drawn.areas] == [phase.kind for phase in phases]
    corners = [point.split(",") for _, area in drawn.areas for point in area.split()[1:-1]]
    x, y = np.array(corners, dtype=float).T
    stock = [exact.stock(t) for t in x / WIDTH * phases[-1].end]
    assert drawn.zero - y == pytest.approx(
        np.array(stock) * HEIGHT / solved.result["order_quantity"], abs=1
    )
