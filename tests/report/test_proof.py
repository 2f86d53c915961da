import re

import pytest

from tests.helpers import example, slow_case
from tests.report.pages import part, report, text_of

ITEMS = [
    example(item="Figs"),
    example(item="Kale", fix_price=35, fix_t1=1, fix_T=2),
    example(item="Yams", order_cost=0),
]


def test_a_short_sheet_is_proved_and_says_of_what(tmp_path):
    page = report(tmp_path, *ITEMS, prove=None)
    figs = part(page, "row-1")
    assert figs.startswith("Figs ✓")
    bound = re.search(r"Proved: no policy earns more than ([\d.]+), within these ranges: ", figs)
    assert float(bound[1]) == pytest.approx(643.9107, rel=1e-4)
    assert "time between orders" in figs[bound.end() :]
    assert "✓" not in part(page, "row-2") + part(page, "row-3")
    assert "only priced" in part(page, "row-2")
    assert "1 of the 1 answer is proved" in part(page, "trust")
    assert "Not proved" not in part(page, "items")


@pytest.mark.parametrize(
    ("most", "options", "proved"),
    [(2, [], False), slow_case(2, ["--prove"], True), slow_case(3, ["--no-prove"], False)],
)
def test_a_long_sheet_must_ask_for_proofs(tmp_path, monkeypatch, most, options, proved):
    monkeypatch.setattr("perishopt.display.proof.MOST_PROVED", most)
    text = text_of(report(tmp_path, *ITEMS, options=options, prove=None))
    assert ("✓" in text, "Proved" in text) == (proved, proved)
    assert ("strong evidence, not a proof" in text) != proved
    assert ("past 2 rows they need --prove" in text) == (not options)


def test_an_open_bound_is_not_called_a_proof(tmp_path, monkeypatch):
    monkeypatch.setattr("perishopt.search.bounding.branch_and_bound._BUDGET", 1000)
    page = report(tmp_path, *ITEMS, prove=None)
    assert "✓" not in text_of(page)
    assert "strong evidence, not a proof" in part(page, "row-1")
    assert "No answer here is proved" in part(page, "trust")


@pytest.mark.slow
def test_the_solves_behind_pictures_are_not_proved(tmp_path, monkeypatch):
    from perishopt.studies import solved

    asked, solve = [], solved.solve_group

    def recorded(group, spec, **settings):
        asked.append(spec.prove)
        return solve(group, spec, **settings)

    monkeypatch.setattr(solved, "solve_group", recorded)
    assert re.search(r"proved</span>\s+Model", report(tmp_path, example(), prove=None))
    assert set(asked) == {False}
