import shutil

import pandas as pd

from perishopt.studies import replicate
from tests.helpers import ROOT, run


def test_replicate_finds_only_the_known_errata(tmp_path):
    done = run("replicate", "-o", tmp_path / "all.csv")
    figures = pd.read_csv(tmp_path / "all.csv")
    assert len(figures.groupby(["model", "source"])) == 190
    assert "A misprint: 103.65 for 61.08." in done.stdout
    for model, found in figures[figures["verdict"] == "differs"].groupby("model"):
        known = pd.read_csv(ROOT / "data" / "published" / f"{model}.csv").dropna(
            subset="known_differences"
        )
        listed = {
            (row.source, name)
            for row in known.itertuples()
            for name in row.known_differences.split()
        }
        assert set(zip(found["source"], found["quantity"], strict=True)) == listed


def test_verdicts_are_computed_and_not_looked_up(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    path = tmp_path / "data" / "published" / "chowdhury.csv"
    path.write_text(path.read_text().replace("5635.07", "5645.07").replace("8437.48,", "8497.48,"))
    monkeypatch.setattr(replicate, "DATA", tmp_path / "data")
    profits = {f.source: f for f in replicate.replicate("chowdhury") if f.quantity == "profit"}
    assert (profits["Example 1"].verdict, profits["Example 1"].known_erratum) == ("differs", False)
    assert profits["Example 3"].verdict == "agrees"
