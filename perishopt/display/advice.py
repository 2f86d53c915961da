"""A row's policy in sentences: what to do, what that earns, and what becomes of an order."""

from collections.abc import Iterator, Sequence

from formulations.parts import Count, Decision, Formulation
from formulations.parts.accounts import account_sign, total_accounts
from perishopt.common.errors import join_words
from perishopt.common.formatting import format_number, words
from perishopt.display.result_row import ResultRow
from perishopt.display.wording import capitalise, share
from perishopt.models.expansion import as_declared

NOISY = 0.1  # A standard deviation of demand from this share of its mean is worth a warning.
NOISE = (
    "The models use mean demand and hold no safety stock. Stock will sell out in some cycles "
    "and be left over in others, so expect to earn less, perhaps much less."
)
PROFIT_SD = (
    "The results' profit_sd (standard deviation of profit) covers only demand that runs higher "
    "or lower for a whole cycle, with the order changed to match. It does not cover sell-outs, "
    "left-over stock, or errors in the inputs."
)

# These decisions have sentences of their own, or need none.
_STANDARD_DECISIONS = ("stockout_time", "cycle_time", "preservation", "order_quantity")
_LONGEST_LIST = 12  # A longer list of values is given by its two ends.


def describe_policy(row: ResultRow) -> str:
    """Say what to do, in one sentence."""
    steps = "; ".join(_policy_steps(row))
    if not steps:
        return ""
    openings = {"evaluated": "The given policy: ", "unprofitable": "To lose least: "}
    if row.paper_profit is not None and not row.pays:
        openings["optimal"] = "The paper's policy: "
    return capitalise(f"{openings.get(row.status, '')}{steps}.")


def describe_outcome(row: ResultRow) -> str:
    """Say what the policy earns or costs, after its value for any other aim."""
    amount = f"{row.wording.money(abs(row.earned))} {row.wording.per}"
    money = f"makes a {'profit' if row.earned > 0 else 'loss'} of {amount}"
    if row.least_cost:
        money = f"costs {amount}"
    elif row.earned == 0:
        money = "breaks even"
    if not row.other_aim or row.objective is None:
        return f"That {money}."
    value = f"That gives {row.other_aim.name} = {format_number(row.objective)}"
    if row.status == "optimal":
        value += f", the {row.other_aim.extreme} that it can be"
    return f"{value}. It {money}." if row.group and row.group.model.has_accounts else f"{value}."


def describe_flows(row: ResultRow) -> str:
    """Say how much of an order spoils, and how much demand it meets."""
    results = row.results
    sentences = []
    if "units_spoiled" in results:
        spoils = results["units_spoiled"] > 1e-9 * results.get("order_quantity", 0)
        waste = row.wording.quantity(results["units_spoiled"]) if spoils else "nothing"
        sentences.append(f"Of each order, {waste} will spoil.")
    if row.surplus:
        surplus = row.wording.quantity(row.surplus)
        sentences.append(f"That counts {surplus} bought only to fill the order.")
    if "fill_rate" in results:
        sentences.append(f"{share(results['fill_rate'])} of demand is met at once from stock.")
    return " ".join(sentences)


def list_accounts(row: ResultRow) -> dict[str, float]:
    """List the money that really comes in, and then each cost as a negative, largest first."""
    accounts = {
        words(name): account_sign(name) * amount
        for name, amount in total_accounts(row.results).items()
        if amount
    }
    if row.paper_profit is not None:
        accounts["revenue"] = accounts.get("revenue", 0) + row.earned - row.paper_profit
    return dict(sorted(accounts.items(), key=lambda entry: (entry[1] < 0, -abs(entry[1]))))


def _policy_steps(row: ResultRow) -> Iterator[str]:
    assert row.formulation
    results = row.results
    cycle = how_often = ""
    if "cycle_time" in results:
        cycle = row.amount("cycle_time", results["cycle_time"])
        how_often = f" {row.wording.how_often(results['cycle_time'])}"
    if "order_quantity" in results:
        yield f"order {row.wording.quantity(results['order_quantity'])}{how_often}"
    elif how_often:
        yield f"order{how_often}"
    for decision in as_declared(row.formulation).decisions:
        name = decision.name
        if decision.over:
            yield _describe_members(row, decision)
            continue
        value = results[name]
        if decision.each:
            yield _describe_list(row, name, decision.each, value)
        elif name == "price":
            yield f"charge {row.wording.price(value)}"
        elif name == "stockout_time" and row.amount(name, value) != cycle:
            yield f"let stock run out after {row.amount(name, value)}"
        elif name == "preservation" and value:
            yield f"spend {row.amount(name, value)} on preservation"
        elif name not in _STANDARD_DECISIONS:
            yield f"set {_decision_name(row, name)} to {row.amount(name, value)}"
    for count in counts_to_state(row.formulation):
        yield f"set {_decision_name(row, count.name)} to {results[count.name]:.0f}"


def counts_to_state(formulation: Formulation) -> Sequence[Count]:
    """List a model's counts, but for the first where that is only the length of its lists."""
    has_lists = any(decision.each for decision in formulation.decisions)
    return formulation.counts[1:] if has_lists else formulation.counts


def _decision_name(row: ResultRow, decision: str) -> str:
    name = words(decision)
    meaning = row.meaning(decision)
    return meaning if name in meaning else f"{name} ({meaning})"


def _describe_members(row: ResultRow, decision: Decision) -> str:
    """Give a decision that is over a set: each member's value in turn, or else their range."""
    name, values = decision.name, row.lists[decision.name]

    def word(value: float) -> str:
        return f"{value:.0f}" if decision.whole else row.amount(name, value)

    verb = "charge" if name == "price" else f"set {_decision_name(row, name)} to"
    if len(set(map(word, values))) == 1:
        return f"{verb} {word(values[0])} for every {decision.over}"
    if len(values) > _LONGEST_LIST:
        return f"{verb} between {word(min(values))} and {word(max(values))}, by {decision.over}"
    return f"{verb} {join_words(map(word, values))}, by {decision.over}"


def _describe_list(row: ResultRow, name: str, each: str, values: tuple[float, ...]) -> str:
    texts = [row.amount(name, value) for value in values]
    span = join_words(texts) if len(texts) <= _LONGEST_LIST else f"from {texts[0]} to {texts[-1]}"
    if each != "price":
        return f"set {_decision_name(row, name)} to {span}"
    return f"charge {span} over {len(texts)} periods" if len(texts) > 1 else f"charge {span}"
