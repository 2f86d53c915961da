"""`SolverFactory("perishopt")`: `solve_model` under Pyomo's conventions.

This is imported in the middle of Pyomo's own import, so only `solve` may load the engine.
"""

import contextlib
import logging
import tempfile
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from pyomo.common.collections import Bunch
from pyomo.opt import SolutionStatus, SolverFactory, SolverResults, SolverStatus
from pyomo.opt import TerminationCondition as Stop

from perishopt.common.errors import InputError, join_words

if TYPE_CHECKING:
    from perishopt.engine.plugin.outcome import Outcome, Solution

_LOG = logging.getLogger("pyomo.solvers")
# These keywords of Pyomo's are ignored, since there are no files and the start is always used.
_IGNORED_KEYWORDS = {
    "keepfiles",
    "symbolic_solver_labels",
    "report_timing",
    "solver_io",
    "solnfile",
    "suffixes",
    "warmstart",
    "raise_exception_on_nonoptimal_result",
}


@SolverFactory.register("perishopt", doc="IPOPT, with perishopt's search and checks")
class PerishoptSolver:
    """The solver that `SolverFactory("perishopt")` gives.

    Args:
        solver: The solver to run, by any name that `perishopt solvers` lists.
        options: That solver's options. They can also be set later, in the attribute `options`.
    """

    name = "perishopt"

    def __init__(
        self, solver: str = "ipopt", options: Mapping[str, Any] | None = None, **_others: Any
    ) -> None:
        self._solver = solver
        self.options = Bunch(**(options or {}))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        pass

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        from importlib.metadata import version

        return tuple(int(part) for part in version("perishopt").split(".") if part.isdigit())

    def set_options(self, options: str | Mapping[str, Any]) -> None:
        """Set the solver's options from a mapping, or from text such as "tol=1e-9 max_iter=50"."""
        self.options.update(_parse_options(options) if isinstance(options, str) else dict(options))

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        load_solutions: bool = True,
        options: Mapping[str, Any] | None = None,
        options_string: str = "",
        timelimit: float | None = None,
        logfile: str | None = None,
        **others: Any,
    ) -> SolverResults:
        """Solve `model`, which need not have an Objective.

        Args:
            model: A Pyomo model or Block.
            tee: Whether to print the solver's log, once it is done, to standard output.
            load_solutions: If False, the solution goes into the results instead of the model.
            options: The solver's options for this call, over those in `self.options`.
            options_string: Further options for this call, as text such as "tol=1e-9".
            timelimit: Seconds allowed for one call of the solver.
            logfile: A file to write the log to.
            **others: Pyomo's other keywords, such as `keepfiles`, which have nothing to act on.

        Returns:
            Pyomo's results, with the Outcome's message in `results.solver.message`.

        Raises:
            InputError: A keyword or option is unknown, or the model cannot be solved as an NLP.
        """
        from perishopt.engine.plugin.solve_model import solution_of
        from perishopt.nlp.unsupported import require_environ_model
        from perishopt.solvers.registry import DEFAULT_TIMEOUT, choose_solver

        require_environ_model(model)
        if unknown := sorted(others.keys() - _IGNORED_KEYWORDS):
            raise InputError(f"solve has no keyword {join_words(unknown, 'or')}; use options=.")
        settings = {
            **dict(self.options.items()),
            **_parse_options(options_string),
            **(options or {}),
        }
        name = settings.pop("solver", self._solver)
        began = time.perf_counter()
        spec = choose_solver(name, settings, tee or bool(logfile), timelimit or DEFAULT_TIMEOUT)
        with _open_log(tee, logfile) as log, _ensure_objective(model) as objective:
            solution = solution_of(model, replace(spec, log=log))
            results = _results(model, objective, solution.outcome)
        results.solver.time = results.solver.wallclock_time = time.perf_counter() - began
        _deliver_solution(model, solution, results, load_solutions)
        return results


def _parse_options(text: str) -> dict[str, Any]:
    from pyomo.opt import OptSolver

    return dict(OptSolver._options_string_to_dict(text))


@contextlib.contextmanager
def _open_log(tee: bool, logfile: str | None) -> Iterator[str]:
    """Yield the path of a file for the solver's log, and print it afterwards if `tee` is set.

    The log goes through a file because a notebook shows only Python's own standard output.
    """
    if not (tee or logfile):
        yield ""
        return
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        path = Path(logfile).absolute() if logfile else Path(folder, "solver.log")
        path.write_bytes(b"")
        try:
            yield str(path)
        finally:
            if tee:
                print(path.read_text(encoding="utf-8", errors="replace"), end="", flush=True)


@contextlib.contextmanager
def _ensure_objective(model: Any) -> Iterator[Any]:
    """Yield the model's objective. A model with only equations gets a temporary one of 0."""
    from pyomo.common.modeling import unique_component_name
    from pyomo.core import Objective

    if (own := next(model.component_data_objects(Objective, active=True), None)) is not None:
        yield own
        return
    name = unique_component_name(model, "no_objective")
    model.add_component(name, Objective(expr=0))
    try:
        yield model.component(name)
    finally:
        model.del_component(name)


def _results(model: Any, objective: Any, outcome: "Outcome") -> SolverResults:
    results = SolverResults()
    problem, solver = results.problem, results.solver
    problem.name, problem.sense = model.name, objective.sense
    if outcome.objective is not None:
        side = "upper_bound" if objective.is_minimizing() else "lower_bound"
        setattr(problem, side, outcome.objective)
    solver.name = f"perishopt ({outcome.solver})"
    solver.message = f"{outcome.status}: {outcome.message}".removesuffix(": ")
    solver.termination_condition = stop = _termination_condition(outcome)
    statuses = {Stop.optimal: SolverStatus.ok, Stop.error: SolverStatus.error}
    solver.status = statuses.get(stop, SolverStatus.warning)
    return results


def _termination_condition(outcome: "Outcome") -> Stop:
    from perishopt.solvers.base import OUT_OF_ITERATIONS, OUT_OF_TIME

    if outcome.objective is not None:  # To Pyomo, the least loss is an optimum like any other.
        return Stop.optimal
    if OUT_OF_ITERATIONS in outcome.message:
        return Stop.maxIterations
    if OUT_OF_TIME in outcome.message:
        return Stop.maxTimeLimit
    stops = {"infeasible": Stop.infeasible, "unbounded": Stop.unbounded, "failed": Stop.error}
    return stops.get(outcome.status, Stop.other)


def _deliver_solution(model: Any, solution: "Solution", results: SolverResults, load: bool) -> None:
    """Put the solution into the model, or else into the results for `solutions.load_from`."""
    if solution.outcome.objective is None:
        if load:
            _LOG.warning("No solution was loaded into %s: %s", model.name, results.solver.message)
        return
    _insert_solution(solution, results)
    if not load:
        return
    if hasattr(model, "solutions"):  # Loading this way also marks unused variables as stale.
        model.solutions.load_from(results)
    else:
        solution.load(model)
    results.solution.clear()


def _insert_solution(solution: "Solution", results: SolverResults) -> None:
    from pyomo.core.expr.symbol_map import SymbolMap

    symbols = SymbolMap(lambda component: component.name)
    entry = results.solution.add()
    entry.status = SolutionStatus.optimal
    for name, values in {"value": solution.values, **solution.suffixes}.items():
        table = entry.constraint if name in ("dual", "slack") else entry.variable
        for component, value in values:
            table.setdefault(symbols.getSymbol(component), {})[name[0].upper() + name[1:]] = value
    results._smap = symbols
