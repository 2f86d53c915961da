"""How to cut a batch into chunks, and how many workers it repays.

Both follow from the models and the solver, never from a clock or the number of cores, so that
--jobs cannot change a result.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

from perishopt.engine.gains import DRAWS
from perishopt.models.catalog import ModelRef
from perishopt.models.model import Model, model_for

# Effort is in operations of a row's profit expressions. Each costs about a microsecond to solve.
_CHUNK_EFFORT = 1_000_000
_WORKER_EFFORT = 1_500_000  # What it costs to start one.
_UNSTACKED = 15  # How many times longer a solver takes that gets one row at a time.
# A scan of few rows is mostly overhead, and a chunk of many is a long wait.
_FEWEST_ROWS, _MOST_ROWS, _UNSTACKED_ROWS = 500, 2000, 100
_PROVED_ROWS = 50  # Bounding that many takes seconds, which repays a worker.
_FEWEST_RANGED = 8  # Fewer would spend their time on each search's overhead.


class Sizing(NamedTuple):
    chunk_rows: int
    rows_per_worker: int

    def with_ranges(self) -> "Sizing":
        """Each row is then solved three times for each draw."""
        return Sizing(*(max(math.ceil(rows / (3 * DRAWS)), _FEWEST_RANGED) for rows in self))


def sizing(refs: Iterable[ModelRef], stacks: bool, proves: bool) -> Sizing:
    if proves:
        return Sizing(_PROVED_ROWS, _PROVED_ROWS)
    effort = max((_effort(model_for(ref)) for ref in refs), default=1)
    if not stacks:
        return Sizing(_UNSTACKED_ROWS, 1 + _WORKER_EFFORT // (effort * _UNSTACKED))
    chunk_rows = min(max(round(_CHUNK_EFFORT // effort, -2), _FEWEST_ROWS), _MOST_ROWS)
    return Sizing(chunk_rows, 1 + _WORKER_EFFORT // effort)


def _effort(model: Model) -> int:
    counts, programs = model.formulation.counts, model.default_programs()
    operations = sum(len(program.tape.plan(program.gain)) for program in programs)
    # Each count up to the maximum is an NLP, and the larger ones are that much longer.
    return operations * math.prod(max(1, count.default_maximum) ** 2 for count in counts)
