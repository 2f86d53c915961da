"""What every solver takes and gives."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from perishopt.nlp.problem import Problem, Scaled
from perishopt.nlp.program import Array


class Ending(IntEnum):
    FINISHED = 0  # The solver stopped by its own choice, content or not. The checks decide.
    LIMIT = 1  # It ran out of iterations or time.
    ERROR = 2


class Answer(NamedTuple):
    z: Array
    ending: Ending
    words: str  # The solver's own account of why it stopped.


class Solver(ABC):
    """Raise perishopt.InputError from `__init__` or `solve` to refuse an option."""

    # How many variables it takes at once, as independent scenarios stacked into one NLP.
    stack = 0

    def __init__(self, name: str, options: Mapping[str, Any], verbose: bool) -> None:
        self.name = name  # What the `solver` column shows.
        self.options = dict(options)
        self.verbose = verbose

    @abstractmethod
    def solve(self, problem: Problem) -> Answer: ...


@dataclass(frozen=True)
class Task:
    """Starts to solve from, in scaled units. The first axis runs over them."""

    scaled: Scaled
    start: Array
    lower: Array
    upper: Array
    rows: Array  # Each start's place in the caller's batch.
    stacked: bool

    def take(self, part: Array) -> "Task":
        arrays = (self.start, self.lower, self.upper, self.rows)
        start, lower, upper, rows = (array[part] for array in arrays)
        return Task(self.scaled.take(part), start, lower, upper, rows, self.stacked)

    def problem(self) -> Problem:
        return Problem(self.scaled, self.start, self.lower, self.upper)


class Answers(NamedTuple):
    z: Array
    endings: Array
    words: Array
    stacked: Array  # Whether each shared its solve with others.


def solve_in_parts(task: Task, stack: int, solve: Callable[[Task], Answer]) -> Answers:
    count, size = task.start.shape
    answers = Answers(
        task.start.copy(), np.zeros(count, int), np.empty(count, object), np.zeros(count, bool)
    )
    for part in _stacks(task, max(1, stack // size) if task.stacked else 1):
        z, answers.endings[part], answers.words[part] = solve(task.take(part))
        answers.z[part] = np.reshape(z, (-1, size))
        answers.stacked[part] = len(part) > 1
    return answers


def _stacks(task: Task, height: int) -> Iterator[Array]:
    """Which starts to solve together.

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
