"""Rows of the many-peaked families, against differential evolution."""

import pytest

from benchmarks.families import FAMILIES
from benchmarks.peaks import draw, independent_best, objection, solve_family


def objections(tmp_path, name, rows):
    results = solve_family(name, rows, tmp_path)
    bests = (independent_best(name, row) for row in rows.to_dict("records"))
    found = [
        objection(name, r, best) for (_, r), best in zip(results.iterrows(), bests, strict=True)
    ]
    return [reason for reason in found if reason]


def test_a_better_point_that_the_bound_finds_is_not_lost_in_the_climb(tmp_path):
    assert objections(tmp_path, "ripples", draw("ripples", 25, 0).iloc[[3]]) == []


def test_narrow_peaks_in_five_variables(tmp_path):
    rows = draw("range_of_three", 25, 0).iloc[[16, 23]]
    assert objections(tmp_path, "range_of_three", rows) == []


@pytest.mark.slow
@pytest.mark.parametrize("name", FAMILIES)
def test_each_family(tmp_path, name):
    assert objections(tmp_path, name, draw(name, 8, 1)) == []
