"""What every solver takes and gives."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from perishopt.common.arrays import Array
from perishopt.nlp.problem import Problem, Scaled
from perishopt.nlp.sparse import SparseProblem, is_large

# These messages report the limits that every solver has.
OUT_OF_ITERATIONS = "Maximum number of iterations reached"
OUT_OF_TIME = "the time limit was reached"


class Ending(IntEnum):
    """Why a solver stopped.

    Attributes:
        FINISHED: It met its own test of convergence. The checks decide.
        LIMIT: It ran out of iterations or time. The row fails.
        ERROR: It could not run, or broke down. The row fails.
        STALLED: It gave up by its own choice, at a point worth checking. The checks decide.
    """

    FINISHED = 0
    LIMIT = 1
    ERROR = 2
    STALLED = 3


class Answer(NamedTuple):
    """Where a solver stopped, and why.

    Attributes:
        z: Its last point, with an entry for each of `problem.start`.
        ending: The kind of stop.
        words: Its own account of the stop, which a `failed` row's message quotes.
    """

    z: Array
    ending: Ending
    words: str


class Solver(ABC):
    """The base of every solver. A subclass writes `solve`.

    Args:
        name: What `--solver` calls it, and the `solver` column shows.
        options: What the user gave as `--option KEY=VALUE`.
        verbose: Whether to print a log.

    Attributes:
        stack: How many variables it takes at once, as independent scenarios stacked into one
            NLP. With 0 it gets one scenario at a time.
        iterations: How many the latest `solve` took, for `compare`. Leave it None if unknown.

    Raises:
        InputError: Raise this from `__init__` or `solve` to refuse an option.

    Example:
        >>> from perishopt.solvers import Answer, Ending, Problem, Solver
        >>> class Descent(Solver):  # For problems with bounds only.
        ...     def solve(self, problem: Problem) -> Answer:
        ...         z = problem.start
        ...         for _ in range(self.options.get("steps", 100)):
        ...             z = (z - 0.1 * problem.gradient(z)).clip(problem.lower, problem.upper)
        ...         return Answer(z, Ending.STALLED, "it took all its steps")
    """

    stack = 0
    iterations: int | None = None

    def __init__(self, name: str, options: Mapping[str, Any], verbose: bool) -> None:
        self.name = name
        self.options = dict(options)
        self.verbose = verbose

    @abstractmethod
    def solve(self, problem: Problem) -> Answer:
        """Look for a local minimum, from `problem.start`.

        Args:
            problem: The scaled minimisation.

        Returns:
            The point reached, and the ending.

        Raises:
            InputError: An option is wrong. A trial problem comes first, so this stops the run
                before any row. On a row, any exception counts as `Ending.ERROR`.
        """


@dataclass(frozen=True)
class Task:
    """Starts to solve from, in scaled units. The first axis runs over them."""

    scaled: Scaled
    start: Array
    lower: Array
    upper: Array
    rows: Array  # Each start's place in the caller's batch.
    stacked: bool
    warm: bool = True  # Whether the starts are near their optima.
    # Whether integer variables must come out whole. Bonmin then solves it, whatever the solver.
    is_mixed_integer: bool = False

    def take(self, part: Array) -> "Task":
        arrays = (self.start, self.lower, self.upper, self.rows)
        start, lower, upper, rows = (array[part] for array in arrays)
        scaled = self.scaled.take(part)
        return replace(self, scaled=scaled, start=start, lower=lower, upper=upper, rows=rows)

    def problem(self) -> Problem:
        large = len(self.start) == 1 and is_large(self.scaled.program)
        return (SparseProblem if large else Problem)(
            self.scaled, self.start, self.lower, self.upper, self.warm
        )


class Reply(NamedTuple):
    """An Answer, and the iterations that it took if they are known."""

    z: Array
    ending: Ending
    words: str
    iterations: float = np.nan


class Answers(NamedTuple):
    """The Reply for each start of a Task, in arrays."""

    z: Array
    endings: Array
    words: Array
    stacked: Array  # Whether each shared its solve with others.
    iterations: Array  # This and `seconds` count the whole solve, even if it was shared.
    seconds: Array


def solve_in_parts(task: Task, stack: int, solve: Callable[[Task], Reply]) -> Answers:
    """Solve a task in stacks of at most `stack` variables, or else one start at a time."""
    count, size = task.start.shape
    endings = np.zeros(count, int)
    stacked = np.zeros(count, bool)
    words = np.empty(count, object)
    iterations = np.zeros(count)
    seconds = np.zeros(count)
    points = task.start.copy()
    for part in _stacks(task, max(1, stack // size) if task.stacked else 1):
        began = time.perf_counter()
        z, endings[part], words[part], iterations[part] = solve(task.take(part))
        points[part] = np.reshape(z, (-1, size))
        stacked[part] = len(part) > 1
        seconds[part] = time.perf_counter() - began
    return Answers(points, endings, words, stacked, iterations, seconds)


def _stacks(task: Task, height: int) -> Iterator[Array]:
    """Yield the groups of starts to solve together.

    A stack takes the steps of its hardest row, and the hard ones start where the loss is not
    convex. Those are kept apart from the rest.
    """
    count = len(task.start)
    groups = [np.arange(count)]
    if min(height, count) > 1:
        convex = _convex_at_start(task)
        groups = [np.flatnonzero(convex), np.flatnonzero(~convex)]
    for group in groups:
        yield from (group[first : first + height] for first in range(0, len(group), height))


def _convex_at_start(task: Task) -> Array:
    hessian = task.scaled.second(task.start, 1.0, 0 * task.scaled.c_scale)
    free = task.lower < task.upper
    hessian = np.where(free[:, :, None] & free[:, None, :], hessian, np.eye(free.shape[1]))
    return np.linalg.eigvalsh(np.nan_to_num(hessian, posinf=0, neginf=0))[:, 0] > 0
