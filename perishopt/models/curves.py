"""The stock through time of a model that was stated in rates, for drawing."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from formulations.parts import Phase
from perishopt.models.audit import Audit, Course


class Curve(NamedTuple):
    """One row's stretches, of one stock or of several."""

    courses: Sequence[Course]

    def stock(self, t: float) -> float:
        """Of all the stocks together. A backlog is negative."""
        last = max(course.end[0] for course in self.courses)
        now = self._during(min(max(t, 1e-12 * last), last))
        return sum(float(np.interp(t, c.times[:, 0], c.stock[:, 0])) for c in now)

    @property
    def phases(self) -> list[Phase]:
        ends = sorted({float(end[0]) for c in self.courses for end in (c.start, c.end)})
        return [self._phase(start, end) for start, end in pairwise(ends)]

    def _during(self, t: float) -> list[Course]:
        return [course for course in self.courses if course.start[0] < t <= course.end[0]]

    def _phase(self, start: float, end: float) -> Phase:
        now = self._during(end)
        kinds = {
            "shortage": all(course.span.waits is not None for course in now),
            "production": any(course.rates["inflow"].any() for course in now),
            "decaying": any(course.rates["decay"].any() for course in now),
            "fresh": True,
        }
        prices = [float(c.rates["price"].mean()) for c in now if "price" in c.rates]
        return Phase(max(kinds, key=kinds.__getitem__), start, end, max(prices, default=np.nan))


def curve_at(audit: Audit, values: Mapping[str, Any]) -> Curve:
    with np.errstate(all="ignore"):
        return Curve(audit.at(values, rows=1).courses)
