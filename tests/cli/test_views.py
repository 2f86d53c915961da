from tests.helpers import on_terminal


def test_the_terminal_view_is_ranked_by_effect(one_row):
    screen = on_terminal("sensitivity", one_row)
    assert screen.index("price_slope") < screen.index("order_cost") < screen.index("noise_sd")
    assert "+13.35%" in screen
