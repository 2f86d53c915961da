"""Solving validated rows: search each regime, and choose."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import filterfalse

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.column_names import Restriction
from perishopt.common.errors import InputError
from perishopt.common.exclusive import LOCK
from perishopt.common.progress import report_progress
from perishopt.engine import verdicts
from perishopt.engine.counts import over_whole_range
from perishopt.engine.findings import Findings
from perishopt.engine.gains import with_gains
from perishopt.engine.proofs import is_proving, with_proofs
from perishopt.engine.refining import refine_doubtful_rows
from perishopt.engine.restrictions.binding import solve_and_name_binding
from perishopt.engine.restrictions.searcher import Searcher
from perishopt.engine.results import (
    Results,
    merge_rows,
    replace_rows,
    results_without_policy,
    select_rows,
)
from perishopt.engine.skipped_values import note_skipped_values
from perishopt.engine.stated_aim import with_objective
from perishopt.engine.ties import solve_lexicographically
from perishopt.engine.verdicts import Verdict
from perishopt.models.aims import Aim
from perishopt.models.cases import Case, cases
from perishopt.models.catalog import locate_errors_in
from perishopt.models.model import Structure
from perishopt.models.rows import RowGroup
from perishopt.models.whole_decisions import split_by_method, whole_decisions
from perishopt.nlp.tracing import using_kernel
from perishopt.search.from_start import solve_from_start
from perishopt.search.incumbent import Kind
from perishopt.search.local.descent import Runner
from perishopt.search.mixed_integer.integer_search import optimise_mixed
from perishopt.solvers.base import Answers, Task
from perishopt.solvers.paper import run_procedure
from perishopt.solvers.registry import PAPER, SolverSpec
from perishopt.solvers.session import Session

_ENTRIES_AT_ONCE = 150_000  # Of the checks' matrices, which then take a few megabytes each.
# With fewer rows at a time, the kernel is hardly quicker than NumPy.
_ROWS_FOR_KERNEL = 500
# From this much of `Model.effort`, the kernel saves half of the time that opening Numba takes.
# It is no higher so that every full chunk of a long batch passes, even for the lightest model.
_EFFORT_FOR_KERNEL = 150_000


def solve_groups(groups: Sequence[RowGroup], spec: SolverSpec) -> list[Results]:
    """Solve each group, and add its gains. This is the work that a batch sends to its workers."""
    with LOCK, np.errstate(all="ignore"), using_kernel(_repays_kernel(groups)):
        return [_solve_with_gains(group, spec) for group in groups]


def _solve_with_gains(group: RowGroup, spec: SolverSpec) -> Results:
    if known := group.request.known_answer:
        results = results_without_policy("optimal", [""] * len(group)) | dict(known)
        group = group.with_request(replace(group.request, known_answer={}))
    else:
        results = solve_group(group, spec)
    solve = partial(solve_group, spec=spec)
    solve_draws = partial(solve_group, spec=replace(spec, prove=False))
    return with_gains(group, results, solve, solve_draws)


def solve_group(
    group: RowGroup, spec: SolverSpec, only: Structure | None = None, tie_breaker: Aim | None = None
) -> Results:
    """Find each row's best policy under all of its restrictions.

    Args:
        group: The rows.
        spec: The solver, and whether to prove.
        only: The one regime and combination of whole numbers to search. By default, all are.
        tie_breaker: What chooses among equally good policies, in place of the model's own.
    """
    # A paper's procedure is written for plain ints.
    if only or spec.name == PAPER or not len(group) or not whole_decisions(group):
        return _solve_alike(group, spec, only, tie_breaker)
    with LOCK:
        parts = [
            (rows, _solve_alike(some, spec, None, tie_breaker))
            for rows, some in split_by_method(group)
        ]
    return merge_rows(len(group), parts)


def _solve_alike(
    group: RowGroup, spec: SolverSpec, only: Structure | None, tie_breaker: Aim | None
) -> Results:
    """Solve rows whose whole numbers all take the same form, as plain ints or as Vars."""
    prove = is_proving(group.ref, spec)
    compare = partial(_search, spec=spec, only=only)
    search = compare if only else partial(over_whole_range, search=compare)
    searcher = Searcher(partial(search, prove=prove), partial(search, prove=False), only, prove)
    with LOCK, np.errstate(all="ignore"), using_kernel(prove or _repays_kernel([group])):
        solve = partial(solve_and_name_binding, searcher=searcher)
        unproved = partial(solve_and_name_binding, searcher=searcher.without_proof())
        second = tie_breaker or group.model.tie_breaker
        results = solve_lexicographically(group, second, solve, unproved)
        if not only and not group.request.is_subproblem:
            results = note_skipped_values(group, results)
        results = with_objective(group, results)
        return with_proofs(group, results) if prove else results


def _repays_kernel(groups: Sequence[RowGroup]) -> bool:
    if sum(map(len, groups)) < _ROWS_FOR_KERNEL:
        return False
    return sum(len(group) * group.model.effort for group in groups) >= _EFFORT_FOR_KERNEL


def _search(
    group: RowGroup, spec: SolverSpec, only: Structure | None, prove: bool, careful: bool = False
) -> Results:
    """Search rows that have the same limits on results. Steps are left to the caller."""
    again = partial(_search, spec=spec, only=only, prove=prove, careful=careful)
    # An NLP with a list has that many variables, and its checks take the square in memory.
    formulation = group.model.formulation
    lengths = formulation.counts[:1] if any(d.each for d in formulation.decisions) else ()
    most = max((group.count_range(count)[1].max() for count in lengths), default=1)
    most = max(most, len(formulation.decisions) if group.ref.sizes else 1)
    height = max(1, _ENTRIES_AT_ONCE // most**2)
    if len(group) > height:
        places = np.array_split(np.arange(len(group)), math.ceil(len(group) / height))
        parts = [(rows, again(group.take(rows))) for rows in places]
        return merge_rows(len(group), parts)

    with LOCK, np.errstate(all="ignore"):
        found = [case for case in cases(group) if not only or only.plain == case.structure.plain]
        regions = [case.box.region(case.rows) for case in found]
        possible = np.zeros(len(group), dtype=bool)
        for region in regions:
            possible[region.rows] = True
        declared = dict(_declared_runaways(group, possible))
        searched = ~np.isin(np.arange(len(group)), list(declared))

        name, run = _runner(group, found, spec)
        open_regions = [region.take(searched[region.rows]) for region in regions]
        if careful:
            open_regions = [region.careful_copy() for region in open_regions]
        if formulation.counts:
            report_progress(f"Searching {len(found)} models, one for each set of whole numbers")
        if group.request.start:
            incumbent = solve_from_start(open_regions, len(group), run, group.request.start)
        else:
            # A branch that the engine narrowed itself is often empty, and is no verdict on the row.
            as_stated = group.request.is_empty
            incumbent = optimise_mixed(open_regions, len(group), run, (), prove, as_stated)
        results = Findings(group, found, regions, incumbent, name).results(declared)
        blurred = np.flatnonzero(incumbent.blurred)
        incumbent.kind[blurred] = Kind.NOTHING  # So that no sum is refined for their sake.
        results = refine_doubtful_rows(group, results, (found, regions, incumbent), again)
        if careful or not len(blurred):
            return results
        cleared = again(group.take(blurred), careful=True)
        answered = np.flatnonzero(cleared["status"] != "failed")
        return replace_rows(results, blurred[answered], select_rows(cleared, answered))


def _runner(group: RowGroup, found: list[Case], spec: SolverSpec) -> tuple[str, Runner]:
    """Return the chosen solver's name, and a function that runs it."""
    if spec.name != PAPER:
        session = Session(spec)
        return session.name, session
    model = group.model
    if any(model.compiled(case.structure).program.is_mixed_integer for case in found):
        raise InputError(
            f"A paper's procedure cannot choose the integer Vars, ceil or floor of {model.name}. "
            "Use another solver."
        )
    structures = {model.compiled(case.structure).program.tape: case.structure for case in found}

    def run(task: Task) -> Answers:
        scenario = partial(group.one, structure=structures[task.scaled.program.tape])
        return run_procedure(model.formulation, scenario, task)

    return PAPER, run


def _declared_runaways(group: RowGroup, possible: Array) -> Iterator[tuple[int, Verdict]]:
    """Yield the rows that the formulation's own test shows to be unbounded."""
    model, aim = group.model, group.model.aim
    if not aim.agrees_with(model.own_aim):
        return  # The tests speak of the formulation's own aim.
    for runaway in filterfalse(group.terms().may_stop, model.formulation.runaways):
        with locate_errors_in(model.ref):
            s = model.scenario(Structure("", group.choices), group.with_limits())
            rows = np.flatnonzero(runaway.when(s) & possible)
        message = verdicts.unbounded(runaway.decisions, (), Restriction.on, aim, runaway.because)
        for row in rows.tolist():
            yield row, ("unbounded", message)
