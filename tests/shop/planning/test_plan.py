"""One plan for many items under limits that they share."""

from concurrent.futures import ThreadPoolExecutor
from itertools import product

import numpy as np
import pandas as pd
import pytest

import perishopt
from benchmarks.plans import best_on_a_grid, draw_shop
from perishopt import InputError, InputWarning
from tests.engine.test_rules import assert_rules_hold
from tests.helpers import CASES, ROOT, example, on_terminal, refusal, run, slow_case, table

pytestmark = pytest.mark.filterwarnings("error")

PLANS = CASES / "plans"
ANSWERS = pd.read_csv(PLANS / "answers.csv", index_col="file")
SPACE = "space*peak_stock<=197"


def four(**columns):
    return pd.read_csv(PLANS / "four.csv").assign(**columns)


def space_used(items):
    return (items["space"].astype(float) * items["peak_stock"]).sum()


@pytest.mark.slow
@pytest.mark.parametrize("name", ANSWERS.index)
def test_the_reference_plans_agree(name):
    answer, items = ANSWERS.loc[name], pd.read_csv(PLANS / name)
    limits = [f"space*peak_stock<={answer['space_limit']}"]
    limits += [f"unit_cost*order_quantity<={answer['budget_limit']}"] * (name == "two_limits.csv")
    plan = perishopt.plan(items, limits=limits)

    close = 1e-6 if len(items) <= 40 else 2e-5
    assert plan.profit == pytest.approx(answer["ref_total_profit"], rel=close)
    assert plan.profit == pytest.approx(plan.items["profit"].sum())
    assert answer["ref_total_profit"] * (1 - 1e-8) <= plan.bound <= plan.profit * (1 + close)
    stocked = (plan.items["status"] == "planned").sum()
    assert stocked == pytest.approx(answer["ref_items_stocked"], rel=0.002)
    assert space_used(plan.items) <= answer["space_limit"]
    assert not (plan.items["unit_cost"] @ plan.items["order_quantity"].fillna(0)) > answer.iloc[1]
    assert plan.limits["used"][0] == pytest.approx(space_used(plan.items))
    prices = answer[["ref_space_price", "ref_budget_price"]].tolist()[: len(limits)]
    assert plan.limits["shadow_price"].tolist() == pytest.approx(prices, rel=5e-3)


@pytest.mark.slow
def test_a_limit_on_one_item_is_that_items_own():
    """No price would give these: each earns less than its space is worth at the margin."""
    rooms = np.array([6.0, 10, 30])
    items = pd.DataFrame(example(shortages="no", room=room) for room in rooms)
    plan = perishopt.plan(items, "peak_stock<=room", by="room")
    alone, more = (perishopt.solve(items.assign(max_peak_stock=rooms + d)) for d in (0, 1e-4))
    assert plan.items["status"].tolist() == ["dropped", "planned", "planned"]
    assert plan.items["profit"][1:].tolist() == pytest.approx(alone["profit"][1:].tolist())
    slopes = [0, *((more["profit"] - alone["profit"]) / 1e-4)[1:]]
    assert plan.limits["shadow_price"].tolist() == pytest.approx(slopes, rel=5e-3)
    assert plan.limits["room"].tolist() == rooms.tolist()


@pytest.mark.slow
def test_no_split_of_the_space_beats_the_plan_or_its_bound():
    rng, shops = np.random.default_rng(3), 3
    items = pd.concat([draw_shop(4, rng).assign(store=k) for k in range(shops)], ignore_index=True)
    plan = perishopt.plan(items, "space*peak_stock<=room", by="store")
    brute = np.array([best_on_a_grid(shop, 30) for _, shop in items.groupby("store")])
    earned = plan.items.groupby("store")["profit"].sum()
    assert (earned >= brute * (1 - 1e-6)).all()
    assert plan.profit <= plan.bound <= plan.profit * (1 + 1e-4)
    assert (plan.limits["used"] <= plan.limits["available"]).all()


@pytest.mark.slow
def test_an_item_that_could_fade_away_on_a_full_shelf_does_not_stall_the_search():
    rng = np.random.default_rng(12)
    shop = [draw_shop(int(rng.integers(2, 9)), rng) for _ in range(17)][-1]
    plan = perishopt.plan(shop, "space*peak_stock<=room")
    assert plan.profit >= best_on_a_grid(shop, 60)
    assert plan.bound == pytest.approx(plan.profit, rel=1e-5)


@pytest.mark.slow
def test_items_in_cases_make_a_knapsack():
    items = pd.DataFrame(
        example(order_cost=cost, step_order_quantity=case)
        for cost, case in ((100, 12), (250, 20), (400, 30))
    )
    plan = perishopt.plan(items, "order_quantity<=62")
    orders = [
        (i, q) for i, case in items["step_order_quantity"].items() for q in range(case, 63, case)
    ]
    each = perishopt.solve(items.loc[[i for i, _ in orders]].assign(fix_Q=[q for _, q in orders]))
    offers = [[(0, 0), *each.loc[[i], ["order_quantity", "profit"]].to_numpy()] for i in range(3)]
    totals = (np.sum(choice, axis=0) for choice in product(*offers))
    best = max(profit for order, profit in totals if order <= 62)
    assert [plan.profit, plan.bound] == pytest.approx([best, best])
    assert "worth nothing by itself, but about" in plan.summary


@pytest.mark.slow
@pytest.mark.parametrize(
    ("items", "room", "least"), [(5, 417, 300.03), (20, 2284, 2205.97), (50, 3866, 3805.88)]
)
def test_the_reference_plans_on_steps_are_reached(items, room, least):
    plan = perishopt.plan(PLANS / f"steps_{items}.csv", f"space*peak_stock<={room}")
    assert least <= plan.profit <= plan.bound <= plan.profit * (1 + 1e-6)
    assert plan.profit == pytest.approx(plan.items["profit"].sum())
    assert space_used(plan.items) <= room * (1 + 1e-12)
    assert_rules_hold(plan.items)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "keep"),
    [("ghobadi", "no"), (ROOT / "docs/examples/trade_credit.py", "yes")],
)
def test_a_plan_on_steps_is_the_best_of_every_choice_of_policies(model, keep, capfd):
    steps = {"step_price": 4, "step_cycle_time": 1, "step_order_quantity": 25, "shortages": "no"}
    steps |= {} if model == "ghobadi" else {"credit_period": 0.1, "loan_rate": 0.1}
    items = pd.DataFrame(example(order_cost=cost, **steps) for cost in (60, 250, 400))
    items = items.drop(columns="model")
    policies = product(range(24, 52, 4), (1, 2, 3))
    fixed = pd.concat(items.assign(fix_price=p, fix_cycle_time=t) for p, t in policies)
    each = perishopt.solve(fixed, model=model, prove=False).dropna(subset="profit")
    each = each[each["profit"] > 0]  # A kept item must break even.
    drop = [(0, 0)] * (keep == "no")
    own = [[*drop, *each.loc[[i], ["peak_stock", "profit"]].to_numpy()] for i in range(3)]
    totals = np.array(list(product(*own))).sum(axis=1)

    rooms = (90, 130, 180) if keep == "no" else (130,)
    shops = pd.concat([items.assign(room=room, keep=keep) for room in rooms], ignore_index=True)
    plan = perishopt.plan(shops, "peak_stock<=room", model, by="room")
    best = [totals[totals[:, 0] <= room, 1].max() for room in rooms]
    assert plan.items.groupby("room")["profit"].sum().tolist() == pytest.approx(best)
    if keep == "no":
        assert plan.bound == pytest.approx(sum(best))
    else:  # Kept items under so tight a limit leave the bound open, but it must hold.
        assert plan.bound >= sum(best)
    assert not plan.items["message"].str.contains("bounding search").any()
    assert capfd.readouterr().out == ""


def test_items_in_cases_share_a_shelf_as_well_as_they_can():
    items = pd.DataFrame(
        example(order_cost=cost, step_order_quantity=case, shortages="no")
        for cost, case in ((100, 12), (250, 20), (400, 30))
    )
    plan = perishopt.plan(items, "order_quantity<=100")
    orders = [(i, q) for i, c in items["step_order_quantity"].items() for q in range(c, 101, c)]
    fixed = items.loc[[i for i, _ in orders]].assign(fix_Q=[q for _, q in orders])
    each = perishopt.solve(fixed).dropna(subset="profit")
    own = [[(0, 0), *each.loc[[i], ["order_quantity", "profit"]].to_numpy()] for i in range(3)]
    totals = np.array(list(product(*own))).sum(axis=1)
    best = totals[totals[:, 0] <= 100, 1].max()
    assert [plan.profit, plan.bound] == pytest.approx([best, best])


@pytest.mark.slow
def test_items_on_steps_meet_a_least_total_beside_a_greatest():
    steps = {"step_price": 4, "step_cycle_time": 1, "step_order_quantity": 25, "shortages": "no"}
    items = pd.DataFrame(example(order_cost=cost, **steps) for cost in (60, 250, 400))
    policies = product(range(24, 52, 4), range(1, 8))
    each = perishopt.solve(pd.concat(items.assign(fix_p=p, fix_T=t) for p, t in policies))
    names = ["peak_stock", "units_sold", "profit"]
    own = [[(0, 0, 0), *each.loc[[i], names].dropna().to_numpy()] for i in range(3)]
    stock, sold, profit = np.array(list(product(*own))).sum(axis=1).T
    stock = stock.round(9)  # Whole cases, but for rounding.
    least = sold[np.where(stock <= 400, profit, -np.inf).argmax()] + 5  # So that it binds.
    plan = perishopt.plan(items, ["peak_stock<=400", f"units_sold>={least}"])
    best = profit[(stock <= 400) & (sold >= least)].max()
    assert [plan.profit, plan.bound] == pytest.approx([best, best])


def test_an_item_that_has_gone_off_sale_is_left_out_and_the_plan_says_so():
    items = pd.DataFrame([example(fit_status="discontinued"), example(fit_status="fitted")])
    with pytest.warns(InputWarning, match="Left out of the plan.*1 discontinued"):
        plan = perishopt.plan(items, "peak_stock<=500")
    assert plan.items["status"].tolist() == ["discontinued", "planned"]
    assert plan.profit == pytest.approx(643.91069)


@pytest.mark.slow
def test_a_kept_item_is_stocked_in_earnest():
    """The first would best fade away, and the last makes a loss even alone."""
    plan = perishopt.plan(four(keep="yes"), "space*order_quantity<=60")
    assert (plan.items["status"] == "planned").all()
    assert 0 < plan.items["profit"][0] < 0.5
    assert plan.items["order_quantity"][0] > 1
    assert "break-even" in plan.items["message"][0]
    assert "max_cycle_time" in plan.items["message"][3]
    assert plan.limits["used"][0] == pytest.approx(60)


@pytest.mark.slow
def test_mixed_models_with_troubles_of_their_own():
    rows = {
        "runs away": example("kumar_singh", stock_effect=5),
        "own rule": example("kapoor", min_fill_rate=0.9),
        "slip": example(unit_cost="lots"),
        "no space given": example(space=None),
        "conflict": example(min_price=9, max_price=8),
        "no trade": example(unit_cost=60),
    }
    items = pd.DataFrame([{"space": 1, **row} for row in rows.values()], index=list(rows))
    with pytest.warns(InputWarning, match="Left out of the plan.*1 infeasible, 2 invalid"):
        plan = perishopt.plan(items, "peak_stock * space <= 900")
    expected = ["planned", "planned", "invalid", "invalid", "infeasible", "dropped"]
    assert plan.items["status"].to_dict() == dict(zip(rows, expected, strict=True))
    assert plan.items["fill_rate"]["own rule"] == pytest.approx(0.9)
    assert plan.items["peak_stock"].sum() == pytest.approx(900)
    assert plan.bound == pytest.approx(plan.profit, rel=1e-5)


@pytest.mark.slow
def test_an_item_that_no_limit_bounds_leaves_no_bound():
    items = [example(), example(order_cost=0)]
    with pytest.warns(InputWarning, match="1 unbounded"):
        plan = perishopt.plan(items, "peak_stock<=500")
    assert plan.bound == np.inf
    assert plan.limits["shadow_price"][0] == 0
    assert plan.profit == pytest.approx(643.91069)


@pytest.mark.slow
def test_a_users_model_a_least_total_and_a_total_per_unit_time():
    items = [example(), example(order_cost=100, credit_period=0.1, loan_rate=0.1) | {"model": ""}]
    mine = ROOT / "docs" / "examples" / "trade_credit.py"
    limits = ["order_quantity>=220", "units_spoiled/cycle_time<=1.5"]
    with ThreadPoolExecutor(1) as executor:
        plan = perishopt.plan(items, limits, model=mine, scheduler=executor)
    found = plan.items
    assert found["order_quantity"].sum() == pytest.approx(220)
    assert (found["units_spoiled"] / found["cycle_time"]).sum() == pytest.approx(1.5)
    assert plan.limits["shadow_price"][0] < 0 < plan.limits["shadow_price"][1]
    assert plan.profit <= plan.bound <= plan.profit * (1 + 1e-5)


@pytest.mark.parametrize(
    ("limit", "columns", "words"),
    [
        ("space*peak_stok<=5", {}, "Did you mean peak_stock"),
        ("spice*peak_stock<=5", {}, "no column 'spice'. Did you mean space"),
        ("space*peak_stock<=room", {}, "no column 'room'"),
        ("space*peak_stock<=space", {}, "needs one number"),
        ("space*peak_stock<5", {}, "cannot be read"),
        ("space*unit_cost<=5", {}, "names no result"),
        ("__import__('os').getcwd()<=5", {}, "not a result"),
        ("space*peak_stock<=-1", {}, "No plan was found"),
        slow_case("order_quantity<=50", {"keep": "yes", "min_order_quantity": 60}, "must be kept"),
        slow_case("order_quantity>=500", {"max_order_quantity": 60}, "meets 'order_quantity>=500'"),
    ],
)
def test_a_bad_limit_is_refused(limit, columns, words):
    with pytest.raises(InputError, match=words):
        perishopt.plan(four(**columns), limit)


def test_profits_per_season_and_per_unit_time_are_not_added():
    with pytest.raises(InputError, match=r"ghobadi per unit time, and chowdhury per season"):
        perishopt.plan([example(), example("chowdhury")], "peak_stock<=100")


def test_the_summary_leads_with_what_is_really_earned():
    plan = perishopt.plan([example("chowdhury", fix_periods=1)], "peak_stock<=1e6")
    assert plan.profit == pytest.approx(5635.074)
    assert plan.summary.startswith("The plan really earns -5,307.343 per season.")


def test_the_command_writes_rows_and_says_what_the_limit_is_worth(tmp_path):
    source = tmp_path / "shop.csv"
    pd.concat([four(), four().head(1).assign(unit_cost=-1)]).to_csv(source, index=False)
    limit = "space*peak_stock<=max_room"
    done = run("plan", source, "--limit", limit, "--set", "max_room=197", status=1)
    assert table(done)["status"].tolist() == ["planned", "planned", "planned", "dropped", "invalid"]
    said = " ".join(done.stderr.split())
    for words in ("one more unit of space is worth 1.32", "1 invalid", "deliveries came at once"):
        assert words in said
    assert "warning" not in said

    (tmp_path / "plan.csv").write_text(done.stdout, encoding="utf-8")
    assert list(table(run("solve", tmp_path / "plan.csv", status=1))) == list(table(done))[:-2]
    assert set(table(done)["plan_limits"]) == {limit}
    assert "needs a limit" in refusal("plan", source)
    assert "planned" in on_terminal("plan", PLANS / "four.csv", "--limit", "peak_stock<=1e6")


def test_by_takes_several_columns():
    items = pd.read_csv(ROOT / "data" / "shop.csv", comment="#").tail(3)
    items = items.assign(store=["N", "N", "S"], aisle=[1, 2, 1])
    found = perishopt.plan(items, limits=["space*peak_stock<=250"], by="store,aisle")
    assert found.limits[["store", "aisle"]].to_numpy().tolist() == [["N", 1], ["N", 2], ["S", 1]]
