"""Saved work is used only for the rows that it answers."""

import json
import sys

import numpy as np
import pandas as pd
import pytest

from perishopt.batch import job
from perishopt.batch.job import Sizing
from perishopt.batch.resume import Journal
from tests.helpers import ROOT, example, refusal, run, slow_case, write_rows

STEP = ("--only", "unit_cost", "--by", "+10")


@pytest.fixture
def stopped(tmp_path, monkeypatch):
    """Runs a command until it has saved one chunk, of whose rows it marks the messages."""
    monkeypatch.setattr(job, "sizing", lambda *_: Sizing(20, 10**6))
    monkeypatch.chdir(tmp_path)
    write_rows(tmp_path / "in.csv", *(example(order_cost=200 + 10 * i) for i in range(4)))
    save = Journal.save

    def save_and_stop(journal, number, chunk, results):
        save(
            journal, number, chunk, results | {"message": np.full(len(chunk.lines), "kept", object)}
        )
        raise KeyboardInterrupt

    def stop(command, *options):
        with monkeypatch.context() as patch:
            patch.setattr(Journal, "save", save_and_stop)
            assert (
                "--resume" in run(command, "in.csv", "-o", "out.csv", *options, status=130).stderr
            )
        return tmp_path / "out.csv.resume"

    return stop


def resumed(command, *options, status=0):
    """Which rows came from the saved chunk. All must be those of an unbroken run."""
    run(command, "in.csv", "-o", "out.csv", "--resume", *options, status=status)
    run(command, "in.csv", "-o", "whole.csv", *options, status=status)
    got, whole = pd.read_csv("out.csv"), pd.read_csv("whole.csv")
    pd.testing.assert_frame_equal(got.drop(columns="message"), whole.drop(columns="message"))
    return (got["message"] == "kept").tolist()


def as_format_1(state):
    """What the first release would have left: it names no command, and no chunk's problems."""
    manifest = json.loads((state / "run.json").read_text())
    kept = {k: v for k, v in manifest["run"].items() if not k.startswith(("command", "choice"))}
    (state / "run.json").write_text(json.dumps(manifest | {"format": 1, "run": kept}))
    with np.load(chunk := state / "chunk-0000000.npz") as saved:
        arrays = {name: saved[name] for name in saved if name != "problems"}
    np.savez(chunk, **arrays)


def test_sensitivity_resumes_and_only_as_itself(stopped):
    stopped("sensitivity", *STEP)
    again = ("in.csv", "-o", "out.csv", "--resume")
    assert "not one of `perishopt solve`" in refusal("solve", *again)
    assert "steps changed" in refusal("sensitivity", *again, *STEP[:3], "+20")
    assert "only changed" in refusal("sensitivity", *again, *STEP[2:])
    assert resumed("sensitivity", *STEP) == [True, False, False, False]


def test_the_state_of_solve_is_not_taken_for_a_sensitivity(stopped):
    as_format_1(stopped("solve"))
    assert "not one of" in refusal("sensitivity", "in.csv", "-o", "out.csv", "--resume")
    assert resumed("solve") == [True] * 4


@pytest.mark.parametrize("moved", ["unit_cost", slow_case("noise_sd")])
def test_an_old_sensitivitys_chunk_is_solved_again(stopped, tmp_path, moved):
    """Moving noise_sd changes no profit, so each saved policy fits the row that it would go to."""
    write_rows(tmp_path / "in.csv", example(max_price=30), example(max_price=33))
    as_format_1(stopped("sensitivity", "--only", moved, "--by", "+10"))
    assert resumed("solve") == [False, False]


def test_a_chunk_is_solved_again_if_its_cells_now_mean_something_else(stopped):
    stopped("solve", "--set", "holding_cost=0.05")
    assert resumed("solve", "--set", "holding_cost=5%") == [False] * 4


@pytest.mark.parametrize("fee", [1, 2])
def test_a_chunk_is_solved_again_if_a_module_beside_the_model_changed(stopped, tmp_path, fee):
    helper, stored = f"fees_{fee}", ROOT / "tests" / "stored" / "format_1"
    (tmp_path / "mine.py").write_text(f"import {helper}\n" + (stored / "mine.py").read_text())
    (tmp_path / f"{helper}.py").write_text("FEE = 1")
    (tmp_path / "in.csv").write_bytes((stored / "mine.csv").read_bytes())
    stopped("solve", "--model", "mine.py")
    (tmp_path / f"{helper}.py").write_text(f"FEE = {fee}")
    assert set(resumed("solve", "--model", "mine.py")) == {fee == 1}
    del sys.modules[helper]
