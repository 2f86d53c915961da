"""The process that solvers run in.

A solver may crash, hang, or print from C. In a process of its own, that costs one solve.
Requests and replies are pickles on its standard input and output.
"""

import contextlib
import os
import pickle
import sys
import threading
from functools import lru_cache
from typing import Any

import numpy as np

from perishopt.common.errors import InputError
from perishopt.nlp.linked import LinkedProblem
from perishopt.nlp.problem import Scaled
from perishopt.nlp.program import Condition, Program, Variable
from perishopt.nlp.tape import Tape
from perishopt.nlp.tracing import load_kernel, using_kernel
from perishopt.solvers.base import Answer, Ending, Reply, Solver, Task
from perishopt.solvers.bonmin import MixedIntegerBonmin
from perishopt.solvers.ipopt import problem_class
from perishopt.solvers.launcher import exit_after, exit_with_parent
from perishopt.solvers.registry import SolverSpec, create

_MOST_PROGRAMS = 200  # This caps memory in a long session. A program that is dropped is sent again.


def serve(parent: int) -> None:
    """Answer the requests of the process `parent` until it closes the pipe or ends."""
    requests = os.fdopen(os.dup(0), "rb")
    replies = os.fdopen(os.dup(1), "wb")
    log = os.dup(2)
    nowhere = os.open(os.devnull, os.O_RDWR)
    for descriptor in (0, 1, 2):
        os.dup2(nowhere, descriptor)
    threading.Thread(target=exit_with_parent, args=(parent,), daemon=True).start()
    with contextlib.suppress(ImportError):
        problem_class()  # The usual solver loads while the caller reads its file.

    solver = None
    kept = contextlib.ExitStack()
    programs: dict[str, Program] = {}
    while True:
        try:
            kind, timeout, *arguments = pickle.load(requests)
        except EOFError:
            return
        cancel_exit = exit_after(timeout)
        reply: Any = None
        try:
            if kind == "open":
                spec, folder, environment, sys.path[:] = arguments
                os.chdir(folder)
                os.environ.update(environment)
                _print_to(os.devnull)
                solver = open_solver(spec)
                if spec.verbose:
                    _print_to(spec.log or os.dup(log))
                reply = solver.name, solver.stack
            elif kind == "kernel":  # It stays in use, as it changes no digit of a derivative.
                load_kernel()  # This is kept out of a solve, which has a time limit.
                kept.enter_context(using_kernel())
                reply = True
            elif kind == "program":
                if len(programs) > _MOST_PROGRAMS:
                    programs.clear()
                programs[arguments[0].token] = arguments[0]
            elif kind == "linked":  # It comes with its programs only if one was found missing.
                assert solver is not None
                stripped, sent = arguments
                if sent and len(programs) > _MOST_PROGRAMS:
                    programs.clear()
                programs = {program.token: program for program in sent} | programs
                if problem := LinkedProblem.with_programs(stripped, programs):
                    reply = answer(solver, problem)
            elif arguments[0] in programs:
                assert solver is not None
                token, data, *fields = arguments
                task = Task(Scaled(programs[token], *data), *fields)
                reply = answer(_bonmin(timeout) if task.is_mixed_integer else solver, task)
        except InputError as error:
            reply = error
        cancel_exit()
        sys.stdout.flush()
        pickle.dump(reply, replies)
        replies.flush()


@lru_cache(maxsize=1)
def _bonmin(timeout: float) -> Solver:
    return MixedIntegerBonmin(timeout)


def _print_to(target: str | int) -> None:
    """Send all that this process prints, from C too, to the end of a file or to a descriptor."""
    with open(target, "ab") as file:
        for descriptor in (1, 2):
            os.dup2(file.fileno(), descriptor)


def open_solver(spec: SolverSpec) -> Solver:
    """Create the solver and try it, so that a bad option stops the run before any row."""
    try:
        solver: Solver = create(spec)
        with np.errstate(all="ignore"):
            trial = solver.solve(_trial_task().problem())
    except InputError:
        raise
    except Exception as error:
        trial = Answer(np.zeros(2), Ending.ERROR, _one_line(error))
    if trial.ending == Ending.ERROR:
        given = f" with {', '.join(spec.options)}" if spec.options else ""
        raise InputError(f"The solver {spec.name} does not run{given}: {trial.words}")
    return solver


def answer(solver: Solver, task: Task | LinkedProblem) -> Reply:
    """Solve a task. An error that the solver raises becomes the reply."""
    try:
        solver.iterations = None
        with np.errstate(all="ignore"):
            z, ending, words = solver.solve(task.problem() if isinstance(task, Task) else task)
        iterations = np.nan if solver.iterations is None else solver.iterations
        return Reply(
            np.reshape(z, task.start.shape), ending, " ".join(str(words).split()), iterations
        )
    except Exception as error:
        return Reply(task.start, Ending.ERROR, _one_line(error))


def _one_line(error: Exception) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())[:300]


def _trial_task() -> Task:
    """Maximise log x + log y, with x + y <= 2.

    Below 0.5, log y is replaced by its tangent. Most models hold a conditional like that one, and
    so the trial shows whether the solver can read it.
    """
    tape = Tape()
    x, y = (tape.add("variable", data=i) for i in range(2))
    tangent = tape.sum([y, y, tape.constant(np.log(0.5) - 1)])
    is_small = tape.add("le", y, tape.constant(0.5))
    gain = tape.sum([tape.add("log", x), tape.add("if", is_small, tangent, tape.add("log", y))])
    room = Condition(tape.sum([tape.constant(2), x, y], [1, -1, -1]), False, "room", "room", 1)
    variables = [Variable(name, tape.zero, tape.one, tape.one) for name in "xy"]
    ones = np.ones((1, 2))
    program = Program(tape, variables, [], gain, [room], {})
    scaled = Scaled(program, np.zeros((1, 0)), ones, np.ones(1), np.ones((1, 1)))
    return Task(scaled, 0.9 * ones, 0.1 * ones, 5 * ones, np.zeros(1), stacked=False)
