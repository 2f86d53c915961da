"""The caller's side of the solver process."""

import os
import pickle
import sys
import time
from functools import partial
from typing import Any

from perishopt.common.arrays import Array
from perishopt.common.errors import InputError
from perishopt.nlp.linked import LinkedProblem
from perishopt.nlp.tracing import kernel_in_use
from perishopt.solvers.base import OUT_OF_TIME, Answers, Ending, Reply, Task, solve_in_parts
from perishopt.solvers.host import answer, open_solver
from perishopt.solvers.launcher import HostProcess, host_process
from perishopt.solvers.registry import SolverSpec

_PREPARING = 600.0  # Seconds allowed for anything but a solve.
_OPENING = 30.0  # The least seconds allowed for loading a solver and for its trial problem.
# With fewer starts at a time, the kernel is hardly quicker than CasADi at their derivatives.
_STARTS_FOR_KERNEL = 400
# The solver process takes a second to open Numba, and the kernel saves that over about 20,000
# starts. It does not know how long the batch is, so it waits until going without has cost as much.
_STARTS_TO_REPAY = 20_000


class _HostLostError(Exception):
    """The solver process ended without a reply."""


class Session:
    """A session runs Tasks on one solver. It must not be used from two threads at once."""

    def __init__(self, spec: SolverSpec) -> None:
        self._spec = spec
        self._inline = open_solver(spec) if _is_registered_here(spec.name) else None
        if self._inline:
            self.name, self.stack = self._inline.name, self._inline.stack
            return
        try:
            self.name, self.stack = self._open_host().solver_facts
        except _HostLostError:
            raise InputError(
                f"The solver {spec.name} crashed or hung on a trial problem."
            ) from None

    def __call__(self, task: Task) -> Answers:
        if task.is_mixed_integer and self._inline:  # Bonmin runs only in the solver process.
            return Session(SolverSpec(timeout=self._spec.timeout))(task)
        with_kernel = kernel_in_use() and len(task.start) >= _STARTS_FOR_KERNEL
        return solve_in_parts(task, self.stack, partial(self._solve, with_kernel=with_kernel))

    def solve_linked(self, problem: LinkedProblem) -> Reply:
        """Solve one NLP that links the rows of several programs."""
        if self._inline:
            return answer(self._inline, problem)
        request = "linked", self._spec.timeout, problem.without_programs()
        programs = [part.scaled.program for part in problem.parts]
        began = time.monotonic()
        try:
            host = self._open_host()
            return _ask(host, (*request, [])) or _ask(host, (*request, programs))
        except _HostLostError:
            return self._reply_of_lost_host(problem.start, began)

    def _solve(self, task: Task, with_kernel: bool) -> Reply:
        if self._inline:
            return answer(self._inline, task)
        scaled = task.scaled
        timeout = self._spec.timeout
        data = (scaled.parameters, scaled.x_scale, scaled.loss_scale, scaled.c_scale)
        problem = task.start, task.lower, task.upper, task.rows
        manner = task.stacked, task.warm, task.is_mixed_integer
        request = "solve", timeout, scaled.program.token, data, *problem, *manner
        began = time.monotonic()
        try:
            host = self._open_host()
            host.starts_solved += len(task.start)
            if with_kernel and not host.has_kernel and host.starts_solved >= _STARTS_TO_REPAY:
                host.has_kernel = _ask(host, ("kernel", _PREPARING))
            began = time.monotonic()
            while (reply := _ask(host, request)) is None:  # It does not know the program yet.
                _ask(host, ("program", _PREPARING, scaled.program))
        except _HostLostError:
            return self._reply_of_lost_host(task.start, began)
        return reply

    def _reply_of_lost_host(self, start: Array, began: float) -> Reply:
        timeout = self._spec.timeout
        hung = time.monotonic() - began >= timeout
        stopped = f"{OUT_OF_TIME}, and it was stopped after {timeout:g} s (see --timeout)"
        return Reply(start, Ending.ERROR, stopped if hung else "it crashed")

    def _open_host(self) -> HostProcess:
        host = host_process()
        if host.spec != self._spec:
            host.spec = None
            surroundings = os.getcwd(), dict(os.environ), sys.path
            timeout = max(self._spec.timeout, _OPENING)
            host.solver_facts = _ask(host, ("open", timeout, self._spec, *surroundings))
            host.spec = self._spec
        return host


def _ask(host: HostProcess, request: tuple[Any, ...]) -> Any:
    try:
        pickle.dump(request, host.requests)
        host.requests.flush()
        reply = pickle.load(host.replies)
    except BaseException as error:  # After Ctrl-C too, the exchange is out of step.
        host.stop()
        if isinstance(error, EOFError | OSError | pickle.UnpicklingError):
            raise _HostLostError from None
        raise
    if isinstance(reply, InputError):
        raise reply
    return reply


def _is_registered_here(name: str) -> bool:
    """Return whether the caller registered this Pyomo solver, so that no other process has it."""
    if not name.startswith("pyomo:"):
        return False
    from pyomo.environ import SolverFactory

    key = name.split(":")[1]
    return key in SolverFactory and not SolverFactory.get_class(key).__module__.startswith("pyomo.")
