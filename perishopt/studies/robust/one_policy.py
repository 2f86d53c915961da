"""From a set of scenarios to their rows of results: search, check, and say what was found."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from perishopt.common.arrays import Array, objects
from perishopt.common.column_names import (
    BINDING,
    BOUND_RANGE,
    OBJECTIVE,
    OBJECTIVE_BOUND,
    PROFIT_BOUND,
    SURPLUS,
    Restriction,
    parse_restriction,
)
from perishopt.common.exclusive import LOCK
from perishopt.engine import verdicts
from perishopt.engine.results import (
    Results,
    add_message,
    has_policy,
    level_of,
    results_without_policy,
)
from perishopt.models.restriction_columns import ORDER, surplus_choice
from perishopt.models.rows import RowGroup
from perishopt.search.tuning import PROVED, SAME_PEAK, TIE
from perishopt.solvers.registry import SolverSpec
from perishopt.studies import study_columns as columns
from perishopt.studies.robust.ascent import PolicySearch
from perishopt.studies.robust.confirmation import confirm_best
from perishopt.studies.robust.criteria import REGRET, Criterion
from perishopt.studies.robust.equal_policies import most_profitable_equal
from perishopt.studies.robust.holding_back import binding_cells, binding_limits, who_holds_back
from perishopt.studies.robust.scenario_set import (
    NoPolicy,
    ScenarioSet,
    best_outcomes,
    order_step,
    solve_each,
    split_by_limits,
    variables_in,
)
from perishopt.studies.robust.trials import Trial
from perishopt.studies.robust.whole_numbers import CountComparison

_TINY = 1e-2  # An aim may be 0, as spoilage may. Its errors are then measured against this size.
_MEETS_BOUND = (
    "No policy can beat the scenarios' own best policies, and this one is within 0.01% of that "
    "bound. So it is as sure as they are."
)
_SEARCHED = "This is the best of {:,} policies tried{}; no bound proves that none is better."
_LEAST_LOSS = (
    "No policy found makes a profit by this criterion; this one loses least. "
    "Check the costs and limits."
)


class SharedPolicy(NamedTuple):
    """The best policy of a set of scenarios."""

    comparison: CountComparison
    search: PolicySearch  # The search that found it.
    trial: Trial
    results: Results  # The engine's results for each scenario at that policy.
    solver: str | None  # The solver of the joint NLP, if the policy needed one.
    is_among_equals: bool  # Whether profit chose it from several that meet a stated aim equally.


def solve_scenario_sets(
    sets: Sequence[ScenarioSet], criterion: Criterion, spec: SolverSpec
) -> list[Results]:
    """Give each set one policy. This is the work that `robust` sends to its workers."""
    found = []
    for scenarios in sets:
        with LOCK, np.errstate(all="ignore"):
            try:
                found.append(_results_of(find_shared_policy(scenarios, criterion, spec)))
            except NoPolicy as refusal:
                found.append(
                    results_without_policy(refusal.status, [refusal.message] * len(scenarios))
                )
    return found


def find_shared_policy(
    scenarios: ScenarioSet, criterion: Criterion, spec: SolverSpec
) -> SharedPolicy:
    """Search for the best policy and check it, or raise NoPolicy."""
    alone = solve_each(scenarios.groups, spec)
    _require_own_policies(scenarios, criterion, alone)
    for_the_mean = _solve_mean_scenario(scenarios, spec)
    scenarios = _settle_surplus(scenarios)
    fineness = _finest(alone)
    while True:  # A model in rates may need finer sums at the answer than the search had.
        scenarios = scenarios.with_groups(lambda group: replace(group, fineness=fineness))  # noqa: B023
        comparison = CountComparison(scenarios, criterion, spec, alone, for_the_mean)
        search = comparison.run()
        at_best = search.runner.solve_at(search.best.point[None])
        if _finest(at_best) <= fineness:
            break
        fineness = _finest(at_best)

    checked, solver, may_tie = confirm_best(search)
    is_among_equals = False
    if scenarios.model.tie_breaker and search.has_choice and (may_tie or search.runner.is_jagged):
        point = most_profitable_equal(comparison, search, checked)
        for equal in () if point is None else search.runner.run(point[None]):
            if equal.score >= checked.score - SAME_PEAK * max(abs(checked.outcomes).max(), _TINY):
                checked, is_among_equals = equal, True
    is_same = (checked.point == search.best.point).all()
    results = at_best if is_same else search.runner.solve_at(checked.point[None])
    (trial,) = search.runner.trials_from(checked.point[None], results)
    if (is_out := np.isneginf(trial.outcomes)).any():
        why = results["message"][np.argmax(is_out)]
        raise NoPolicy("failed", f"The best policy found fails in {scenarios.name(is_out)}. {why}")
    if abs(trial.score - checked.score) > SAME_PEAK * max(abs(trial.outcomes).max(), _TINY):
        raise NoPolicy("failed", verdicts.blurred(scenarios.model.aim))
    return SharedPolicy(comparison, search, trial, results, solver, is_among_equals)


def _finest(results: Results) -> int:
    return int(np.nan_to_num(results.evidence.fineness).max())


def _require_own_policies(scenarios: ScenarioSet, criterion: Criterion, alone: Results) -> None:
    """Refuse scenarios that allow no policy, or that have no best to measure a regret from."""
    bests = best_outcomes(alone)
    needs_all = criterion.name == REGRET or len(scenarios) == 1
    for is_faulty, fault in (
        (np.isneginf(bests), "No policy is allowed in {}, so none suits every scenario."),
        (
            np.isposinf(bests) & needs_all,
            "Regret cannot be measured in {}, which has no best policy.",
        ),
        (~has_policy(alone) & (len(scenarios) == 1), ""),
    ):
        if is_faulty.any():
            first = np.argmax(is_faulty)
            lead = fault.format(scenarios.name(is_faulty)) if len(scenarios) > 1 else ""
            raise NoPolicy(alone["status"][first], f"{lead} {alone['message'][first]}".strip())


def _settle_surplus(scenarios: ScenarioSet) -> ScenarioSet:
    """Decide once which scenarios may round their orders up, before any decision is fixed.

    Scenarios that differ cannot all fill whole cases exactly at one price and cycle. So for such an
    order, a shared decision counts as a fixed one does in `solve`.
    """
    names = [parameter.name for parameter in scenarios.model.formulation.parameters]
    differ = any(
        np.ptp(scenarios.column(lambda group: group.model.completed(group.values)[name])) > 0  # noqa: B023
        for name in names
    )
    tied = {Restriction.FIX.on(d.each or d.name) for d in scenarios.shared_decisions}
    groups: list[RowGroup] = []
    for group in scenarios.groups:
        discards = group.settle_surplus().may_discard()
        if differ:
            is_exact = (order_step(group) > 0) | (group.restriction(Restriction.FIX, ORDER) > 0)
            as_fixed = group.with_values({column: np.ones(len(group)) for column in tied})
            discards = discards | (is_exact & as_fixed.settle_surplus().may_discard())
        if surplus_choice(group.model.formulation):
            group = group.with_values({SURPLUS: 1.0 * discards}).settle_surplus()
        groups += split_by_limits(group)
    return replace(scenarios, groups=groups)


def _solve_mean_scenario(scenarios: ScenarioSet, spec: SolverSpec) -> dict[str, Array]:
    """Return the best decisions for the mean parameters and the tightest limits, if there are any.

    Scenarios that differ in a choice of words have no mean.
    """
    groups, model = scenarios.groups, scenarios.model
    if len({group.choices for group in groups}) > 1:
        return {}
    weights = np.concatenate([scenarios.weights[group.rows] for group in groups])
    parameters = {parameter.name for parameter in model.formulation.parameters}
    values = {}
    for name in groups[0].values:
        cells = np.concatenate([model.completed(group.values)[name] for group in groups])
        tightest = {Restriction.MIN: np.fmax, Restriction.MAX: np.fmin}
        kind = parse_restriction(name)[0]
        if name in parameters:
            values[name] = np.array([np.clip(weights @ cells, cells.min(), cells.max())])
        elif kind in tightest and cells.dtype != object:
            values[name] = tightest[kind].reduce(cells, keepdims=True)
        else:
            values[name] = cells[[np.argmax([cell is not None and cell == cell for cell in cells])]]
    mean: RowGroup = replace(groups[0].take([0]), values=values, rows=np.zeros(1, dtype=int))
    results = solve_each([mean], spec, prove=False)
    return variables_in(results, model) if has_policy(results)[0] else {}


def _results_of(policy: SharedPolicy) -> Results:
    """Return the scenarios' rows: the engine's at the policy, with the verdict on the whole set."""
    comparison, search, trial, results, solver, is_among_equals = policy
    scenarios, model = comparison.scenarios, comparison.scenarios.model
    count, has_own_policy = len(scenarios), has_policy(results)
    limits = binding_limits(scenarios, search.space, results)
    status, sentences = _verdict(policy)
    if is_among_equals and model.tie_breaker:
        sentences.append(verdicts.tie_broken(model.aim, model.tie_breaker))
    sentences += who_holds_back(scenarios, search.space, trial, limits)
    stochastic_gain = _gain_over_mean(policy, sentences)

    own_notes = [message.replace(verdicts.LEAST_LOSS, "").strip() for message in results["message"]]
    results = results | {
        "status": np.where(has_own_policy, status, results["status"]).astype(object),
        "message": objects([" ".join([*sentences, note]).strip() for note in own_notes]),
    }
    if solver:
        results["solver"] = np.full(count, solver, dtype=object)
    for decision, value in zip(search.space.decisions, trial.point, strict=True):
        if not decision.each:  # A scenario that would trade ever less has no other results.
            results[decision.name] = np.full(count, value)

    alone, bests = comparison.alone, best_outcomes(comparison.alone)
    for row in np.flatnonzero(np.isinf(bests)):
        add_message(
            results, row, f"Alone it has no best policy, and so no regret. {alone['message'][row]}"
        )
    bests = np.where(np.isinf(bests), np.nan, bests)
    is_as_good = trial.outcomes >= bests - TIE * abs(bests)
    bests = np.where(is_as_good, trial.outcomes, bests)
    regrets = bests - trial.outcomes
    direction = model.aim.direction if model.stated_aim else 1
    objective = regrets.max() if comparison.criterion.name == REGRET else direction * trial.score
    own_profits = np.where(is_as_good, level_of(results, "profit"), level_of(alone, "profit"))
    bounds = (PROFIT_BOUND, OBJECTIVE_BOUND, BOUND_RANGE)
    results.added |= {name: alone.added[name] for name in bounds if name in alone.added}
    results.added |= {
        BINDING: binding_cells(limits),
        OBJECTIVE: np.full(count, objective + 0.0),
        columns.BEST_PROFIT: bests if model.aim.is_profit else own_profits,
        columns.REGRET: regrets,
        columns.WEIGHT: scenarios.weights,
        columns.EVPI: np.full(count, (scenarios.weights * regrets)[scenarios.weights > 0].sum()),
        columns.VSS: np.full(count, stochastic_gain),
    }
    if model.stated_aim:
        results.added[columns.SCENARIO_OBJECTIVE] = direction * trial.outcomes + 0.0
        results.added[columns.BEST_OBJECTIVE] = direction * bests + 0.0
    return results


def _verdict(policy: SharedPolicy) -> tuple[str, list[str]]:
    """Return the status of the whole set, and what the evidence for it is."""
    comparison, search, trial, _, solver, _ = policy
    scenarios, criterion = comparison.scenarios, comparison.criterion
    if (comparison.alone["status"] == "evaluated").all() or _is_given(policy):
        return "evaluated", []
    sentences = []
    for count in scenarios.shared_counts:
        is_open = scenarios.has_no_maximum(count)
        if is_open and policy.results[count.name][0] >= count.default_maximum:
            most = Restriction.MAX.on(count.name)
            sentences.append(
                f"The best number of {count.name} is the default maximum; raise {most} to try more."
            )
    if scenarios.model.must_pay and criterion.name != REGRET and trial.score <= 0:
        return "unprofitable", [_LEAST_LOSS, *sentences]
    bests = search.runner.bests
    gap = criterion.score(bests, scenarios.weights, bests) - trial.score
    if gap <= PROVED * abs(trial.score) + SAME_PEAK * max(abs(trial.outcomes).min(), _TINY):
        sentences += [_MEETS_BOUND] if len(scenarios) > 1 else []
    elif search.has_choice or len(comparison.searches) > 1:
        tried = sum(other.tried for other in comparison.searches.values() if other)
        sentences.append(_SEARCHED.format(tried, ", and a checked local optimum" if solver else ""))
    if np.isinf(gap):
        sentences.append(
            f"Alone, {scenarios.name(np.isinf(bests))} would have no best policy, and the search "
            "may have missed a far better one for all. To be sure, limit the decisions."
        )
    return "optimal", sentences


def _is_given(policy: SharedPolicy) -> bool:
    """Tell whether the scenarios' limits, between them, leave nothing to choose."""
    search = policy.search
    is_only = len(policy.comparison.searches) == 1
    return is_only and search.runner.only_evaluates and not search.has_choice


def _gain_over_mean(policy: SharedPolicy, sentences: list[str]) -> float:
    """Return the value of the stochastic solution, or NaN. Add the reason if it is infinite."""
    comparison = policy.comparison
    scenarios, decided = comparison.scenarios, comparison.for_the_mean
    if not decided:
        return np.nan
    counts = tuple(int(decided[count.name][0]) for count in scenarios.shared_counts)
    try:
        runner = (comparison.searches.get(counts) or policy.search).runner
        runner = runner if comparison.searches.get(counts) else comparison.runner_for(counts)
        point = np.array([[decided[name][0] for name in runner.space.names]])
        (trial,) = runner.run(point)
    except NoPolicy:
        return np.nan
    if (is_out := np.isneginf(trial.outcomes)).any():
        sentences.append(
            f"The policy for the mean parameters is not allowed in {scenarios.name(is_out)}."
        )
        return np.nan
    return policy.trial.score - trial.score if policy.search.gains(policy.trial, trial) else 0.0
