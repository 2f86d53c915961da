"""What a fit has to say is typed, and its message and its warnings are views of that."""

import numpy as np
import pandas as pd

from perishopt.common.notes import Weight
from perishopt.shop.demand import fit_notes
from perishopt.shop.demand.fitting import fit_history
from perishopt.shop.history import reading_notes
from perishopt.shop.history.sales import read_sales
from tests.helpers import run
from tests.shop.histories import stepped


def takings_as_units():
    history = stepped(prices=(3.1, 2.7, 3.3))
    return history.assign(Qty=history.pop("units_sold") * history["price"])


def test_a_rows_message_is_its_notes_in_order():
    melon = stepped(prices=[3.0]).drop(index=[20, 21])
    melon.loc[40, "units_sold"] = 5000
    told = []
    result = fit_history(pd.concat([melon, stepped(item="Kale")]), {"model": None}, told.append)
    notes = result.items[0].notes
    assert [note.kind for note in notes] == [
        fit_notes.RESPONSE_UNMEASURED,
        fit_notes.PRICE_HELD,
        reading_notes.GAPS_AS_OFF_OFFER,
        fit_notes.OUTLIER,
    ]
    assert result.frame()["fit_message"][0] == " ".join(note.text for note in notes)
    assert [note.kind for note in told] == [fit_notes.OUTLIER]


def test_sales_keep_the_readers_doubts_with_their_weights():
    history = takings_as_units().astype({"date": object})
    history.loc[7, "date"] = "soon"
    said = []
    sales = read_sales(history, said.append)
    assert [(note.kind, note.kind.weight) for note in sales.notes] == [
        (reading_notes.COLUMNS_GUESSED, Weight.REMARK),
        (reading_notes.UNITS_LIKE_MONEY, Weight.WARNING),
        (reading_notes.BAD_ROW, Weight.WARNING),
    ]
    assert said == [note.text for note in sales.notes]
    assert np.isnan(sales.sold[0, 7])


def test_only_a_note_above_a_remark_is_shown_as_a_warning():
    lines = run("fit", "-", input=takings_as_units().to_csv(index=False)).stderr.splitlines()
    assert lines[0] == "Took 'Qty' for units_sold."
    assert lines[1].startswith("warning: 'Qty' is taken as units")
