"""A run that is resumed must notice a changed count, which its table of rules does not show."""

import numpy as np
import pandas as pd
import pytest

from perishopt.batch.resume import Journal
from perishopt.common.arrays import objects
from tests.helpers import run, write_rows
from tests.shop.ordering.items import MONDAY

PAST_DATE = "4 in stock are past their date, and are not counted."
COMMAND = ("orders", "rules.csv", "--stock", "stock.csv", "--date", MONDAY, "-o", "orders.csv")


@pytest.mark.parametrize(("count", "order"), [(15, 999), (16, 24)])
def test_a_saved_chunk_is_used_only_while_its_counts_stand(count, order, tmp_path, monkeypatch):
    write_rows(tmp_path / "rules.csv", {"item": "a", "order_up_to": 40, "lead_time": 2})
    write_rows(tmp_path / "stock.csv", {"item": "a", "on_hand": 15})
    save, close = Journal.save, Journal.close

    def save_as_the_last_release(journal, number, chunk, results):
        """Leave out note_kinds, and mark the order so that its reuse shows."""
        marked = results | {"order_now": np.array([999.0]), "message": objects([PAST_DATE])}
        del marked["note_kinds"]
        save(journal, number, chunk, marked)

    with monkeypatch.context() as unfinished:
        unfinished.setattr(Journal, "save", save_as_the_last_release)
        unfinished.setattr(Journal, "close", lambda journal, finished: close(journal, False))
        run(*COMMAND, cwd=tmp_path)

    write_rows(tmp_path / "stock.csv", {"item": "a", "on_hand": count})
    run(*COMMAND, "--resume", cwd=tmp_path)
    row = pd.read_csv(tmp_path / "orders.csv", keep_default_na=False).iloc[0]
    assert row["order_now"] == order
    assert row["note_kinds"] == ("past_date" if order == 999 else "")
