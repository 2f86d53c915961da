import subprocess
from pathlib import Path

import pounce
import pytest

from tests.helpers import (
    example,
    refusal,
    run,
    solved,
    write_rows,
)

POUNCE = Path(pounce.__file__).parent / "bin" / "pounce"


@pytest.mark.parametrize(
    ("changes", "profit"), [({}, 643.91069), ({"impatience": 0}, 673.821205754)]
)
def test_an_exported_nl_file_solves_to_the_same_profit(tmp_path, changes, profit):
    run("export", write_rows(tmp_path / "in.csv", example(**changes)), "-o", tmp_path / "out")
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == [
        f"row1_ghobadi_{regime}.{end}"
        for regime in ("decay", "fresh")
        for end in ("col", "nl", "row")
    ]
    stem = tmp_path / "out" / "row1_ghobadi_decay"
    subprocess.run([POUNCE, f"{stem}.nl", "-AMPL"], check=True, capture_output=True)
    names = stem.with_suffix(".col").read_text().split()
    values = stem.with_suffix(".sol").read_text().partition("objno")[0].split()[-len(names) :]
    policy = {f"fix_{name}": float(value) for name, value in zip(names, values, strict=True)}
    assert solved(**changes, **policy)["profit"] == pytest.approx(profit)


def test_gams_export_keeps_names_and_limits_and_skips_bad_rows(tmp_path):
    rows = example("kapoor", max_price=55, min_t1=1), example(order_cost="?")
    done = run(
        "export",
        write_rows(tmp_path / "in.csv", *rows),
        "-o",
        tmp_path,
        "--format",
        "gams",
        status=1,
    )
    assert "line 3 is not exported" in done.stderr
    (path,) = tmp_path.glob("*.gms")
    assert path.name == "row1_kapoor_decay.gms"
    assert "price.up = 55" in path.read_text()
    assert "Did you mean gams" in refusal(
        "export", tmp_path / "in.csv", "-o", tmp_path, "--format", "gms"
    )
