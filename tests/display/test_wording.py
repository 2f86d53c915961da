import pytest

from perishopt.display.wording import Wording, figure, share
from perishopt.tables.units import Units

SHOP = Wording(Units("$", "kg", "day"))


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (98.393, "98"),
        (1234.567, "1,235"),
        (1.7124, "1.7"),
        (0.04718, "0.047"),
        (9.9712, "10"),
        (12.5, "12.5"),
        (0.25, "0.25"),
        (120 + 1e-10, "120"),
        (0.0, "0"),
        (3.21e-7, "3.2e-07"),
    ],
)
def test_a_figure_is_rounded_unless_it_was_chosen(value, text):
    assert figure(value) == text


def test_only_none_and_all_are_shown_as_such():
    values = (0, 1e-5, 0.0344, 0.66, 0.996, 0.9999, 1 - 1e-12)
    assert list(map(share, values)) == ["0%", "<0.1%", "3.4%", "66%", "99.6%", ">99.9%", "100%"]


def test_money():
    assert [SHOP.money(x) for x in (643.91, -49.154, 0.0042)] == ["$644", "−$49.15", "$0.0042"]
    assert [SHOP.price(x) for x in (36.381, 1299.99, 12345.678)] == [
        "$36.38",
        "$1,299.99",
        "$12,346",
    ]
    assert Wording(Units("CHF")).price(5) == "CHF\N{NO-BREAK SPACE}5.00"
    assert Wording().money(5, signed=True) == "+5.00"


@pytest.mark.parametrize(
    ("unit", "one", "many"),
    [("kg", "kg", "kg"), ("box", "box", "boxes"), ("bunches", "bunch", "bunches"), ("Stück",) * 3],
)
def test_quantities_keep_the_users_word(unit, one, many):
    say = Wording(Units(quantity=unit))
    assert (say.quantity(1), say.quantity(2)) == (f"1 {one}", f"2 {many}")


def test_times_and_dimensions():
    assert (SHOP.span(1.0124), SHOP.per) == ("1 day", "a day")
    assert Wording(Units(time="year")).span(0.04718) == "0.047 years (17 days)"
    assert (Wording().span(1.7124), Wording().per) == ("1.7 units of time", "per unit of time")
    assert (SHOP.unit("money/unit/time"), SHOP.unit("time")) == ("$/kg/day", "days")


@pytest.mark.parametrize(
    ("gap", "often", "span"),
    [
        (0.02, "50 times a day", "29 minutes"),
        (0.52, "about twice a day", "12 hours"),
        (0.7, "10 times a week", "17 hours"),
        (1, "every day", "1 day"),
        (1.7, "about 4 times a week", "1 day 17 hours"),
        (2.8, "about every 3 days", "2 days 19 hours"),
        (10.3, "about every 10 days", "10 days"),
    ],
)
def test_a_shop_is_never_told_a_fraction_of_a_day(gap, often, span):
    say = Wording(SHOP.units, for_shop=True)
    assert (say.how_often(gap), say.span(gap)) == (often, span)
