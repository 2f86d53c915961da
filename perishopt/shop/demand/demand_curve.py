"""One item's demand against its price, its pattern over the week, and its level now."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import special

from perishopt.common.arrays import Array, is_whole
from perishopt.shop.demand.regression import Design, LineFit, basis_of, least_squares
from perishopt.shop.demand.tobit import fit_censored, fit_poisson
from perishopt.shop.history.dates import weekday_of
from perishopt.shop.history.fit_request import CALENDAR, FitRequest
from perishopt.shop.history.periods import Periods
from perishopt.shop.history.sale_lines import Regressor

_SMALL_COUNT = 100  # Below this, the logarithm of a count is a biased guide to that of its mean.
_LEAST_RESIDUAL_DF = 3  # With fewer, a t distribution has no variance.
_FEWEST_FOR_WEEKDAYS = 14  # These days hold two of each, so that noise can be told from a pattern.
_SMOOTHING = (0.0, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5)  # The first keeps the level fixed.
_RECENT = 56  # The errors of this many periods show today's noise: eight of each weekday.
_UNIX_ZERO = 719_163  # The ordinal of 1 January 1970.


class PriceResponse(NamedTuple):
    """How much demand falls as price rises: a price_slope, or an elasticity."""

    value: float
    se: float
    effective_df: float

    @property
    def is_clear(self) -> bool:
        """Whether its 95% interval is above 0."""
        return (
            self.effective_df > 0
            and self.value > special.stdtrit(self.effective_df, 0.975) * self.se
        )


class BaseDemand(NamedTuple):
    """The height of the demand curve, and its error."""

    base_demand: float
    base_se: float
    correlation: float  # Between the errors of base_demand, or its logarithm, and the response.


class DemandOutlook(NamedTuple):
    """What ordering day by day needs to know, beside the curve."""

    curve: BaseDemand
    noise_sd: float
    noise_cv: float  # About the mean for that price and weekday.
    weekday_factors: Array | None  # The first is Monday's.


@dataclass(frozen=True)
class DemandRegression:
    """One item's sales regressed on its price and its controls."""

    design: Design
    line: LineFit
    day: Array
    price: Array
    units: Array  # Sales, with an estimate of demand where they were right-censored.
    in_logs: bool
    is_saturated: bool  # Whether the controls left no room for a slope, and were dropped.
    is_overcensored: bool  # Whether the sell-outs were too many to allow for.
    is_censored: bool  # Whether they were allowed for.

    @classmethod
    def fit(
        cls, periods: Periods, sold_out: Array, request: FitRequest, unit: str
    ) -> "DemandRegression":
        """Fit by censored maximum likelihood, least squares or Poisson, as the sales require.

        Args:
            periods: The item's periods on offer.
            sold_out: Which of them sold out.
            request: The law of demand, the controls and the instruments.
            unit: The unit of time.
        """
        sold = periods.sold
        in_logs = request.in_logs
        design = _build_design(periods, request, unit)
        if is_saturated := design.residual_df < _LEAST_RESIDUAL_DF:
            design = Design.of(0 * periods.price, design.controls[:, :1])
        found = None
        if sold_out.any() and design.residual_df - sold_out.sum() >= _LEAST_RESIDUAL_DF:
            found = fit_censored(design, sold, sold_out, in_logs)
        if found:
            line = found.line
        elif not in_logs:
            line = least_squares(design, sold)
        elif sold.min() > 0 and not (is_whole(sold) and np.median(sold) < _SMALL_COUNT):
            line = least_squares(design, np.log(sold))
        else:
            line = fit_poisson(design, sold)
        return cls(
            design=design,
            line=line,
            day=periods.day,
            price=periods.price,
            units=found.demand if found else sold,
            in_logs=in_logs,
            is_saturated=is_saturated,
            is_overcensored=found is None and bool(sold_out.any()),
            is_censored=found is not None,
        )

    @cached_property
    def response(self) -> PriceResponse:
        # Sales that never vary leave a slope, and an error, of mere rounding.
        rounding = 1e-9 / self.per_elasticity
        return PriceResponse(
            -self.line.slope, max(self.line.slope_se, rounding), self.design.effective_df
        )

    @cached_property
    def per_elasticity(self) -> float:
        """The elasticity, at the mean price, that one unit of the response amounts to."""
        return 1.0 if self.in_logs else float(self.price.mean() / self.units.mean())

    @property
    def variation(self) -> float:
        """The standard deviation of price apart from the controls, as a share of the price."""
        return float(self.design.price.std() / (1 if self.in_logs else self.price.mean()))

    @cached_property
    def centre(self) -> float:
        """The price, or its logarithm, at which an error in the response does not move demand."""
        return float(np.log(self.price).mean() if self.in_logs else self.price.mean())

    def curve(self, response: float, se: float) -> BaseDemand:
        """Put the curve through the mean of what each period's demand would be at one price.

        So it averages over the controls as they came, and needs no correction for a logarithm.
        """
        centre = self.centre
        error = math.hypot(self.line.level_se, centre * se)
        correlation = centre * se / error if error else 0.0
        if not self.in_logs:
            return BaseDemand(float(self.units.mean()) + response * centre, error, correlation)
        with np.errstate(over="ignore", invalid="ignore"):
            base = float((self.units * self.price**response).mean())
        return BaseDemand(base, base * error, correlation)

    def mean_at(self, price: Array | float, response: float) -> Array:
        base = self.curve(response, 0.0).base_demand
        return np.asarray(base * price**-response if self.in_logs else base - response * price)

    def outlook(
        self, response: PriceResponse, by_weekday: bool, now: float | None, own_controls: Array
    ) -> DemandOutlook:
        """Describe demand and its noise over the whole history, or as they stand at its end.

        Args:
            response: The item's response to price, which may be borrowed from its group.
            by_weekday: Whether to estimate weekday factors.
            now: Today's price, if the level at the end is wanted.
            own_controls: The columns of the controls that are not from the calendar.
        """
        mean = np.maximum(self.mean_at(self.price, response.value), 0.05 * self.units.mean())
        factors = _weekday_factors(self.day, self.units, mean) if by_weekday else None
        factor = np.ones(len(mean)) if factors is None else factors[weekday_of(self.day)]
        errors = self.design.partial_out(self.units - mean * factor)
        estimated = max(self.design.controls.shape[1], 7 if np.ptp(factor) else 1)
        variance = errors @ errors / max(len(errors) - estimated, 1)
        # Sold-out periods stand at their mean, which hides some of the noise.
        if self.is_censored:
            about = self.design.partial_out(self.units - mean)
            variance += max(self.line.noise**2 - about @ about / len(about), 0)
        whole = self.curve(response.value, response.se)
        if now is None:
            noise_cv = math.sqrt(variance / np.mean((mean * factor) ** 2))
            return DemandOutlook(whole, self.line.noise, noise_cv, factors)

        # Take out the weekday, the price and the controls, and smooth what is left.
        units = self.units + mean * (1 - factor) if factor.min() < 0.2 else self.units / factor
        if self.in_logs:
            units = units * (self.price / now) ** response.value
        else:
            units = units + response.value * (self.price - now)
        if own_controls.size:
            columns = np.column_stack([self.day, own_controls])
            columns = columns - columns.mean(axis=0)
            units = units - columns[:, 1:] @ np.linalg.lstsq(columns, units, rcond=None)[0][1:]
        level, level_se, noise = _latest_level(units)
        # A fall that is carried on would end below 0, while the item still sells.
        level = max(level, 0.1 * float(self.units[-_FEWEST_FOR_WEEKDAYS:].mean()), 0.01 * mean[-1])
        log_or_price = math.log(now) if self.in_logs else now
        error = math.hypot(
            level_se / level if self.in_logs else level_se, log_or_price * response.se
        )
        correlation = log_or_price * response.se / error if error else 0.0
        base = level * now**response.value if self.in_logs else level + response.value * now
        curve = BaseDemand(base, base * error if self.in_logs else error, correlation)
        return DemandOutlook(curve, noise, noise / level, factors)

    @property
    def drifts(self) -> bool:
        """Whether sales have a trend beyond doubt, at one price and the same controls."""
        others = basis_of(self.price[:, None], self.design.controls)
        trend = least_squares(Design.of(1.0 * (self.day - self.day[0]), others), self.units)
        return bool(abs(trend.slope) > 3 * trend.slope_se > 0)

    @property
    def creep(self) -> float:
        """The share of price's variance that a steady rise or fall explains."""
        day = self.day - self.day.mean()
        price = self.price - self.price.mean()
        return float((day @ price) ** 2 / (day @ day * (price @ price)))

    def at_average_controls(self, response: float) -> Array:
        """Return each period's demand without the effect of its weekday, its month and the like."""
        at_one_price = self.units + response * self.price
        if self.in_logs:
            at_one_price = self.units * (self.price / self.price.mean()) ** response
        usual = at_one_price - self.design.partial_out(at_one_price)
        if not self.in_logs:
            return self.units - usual + usual.mean()
        return self.units * usual.mean() / np.where(usual > 0.01 * usual.mean(), usual, np.nan)

    def is_misled_by(self, control: str, periods: Periods, request: FitRequest, unit: str) -> bool:
        """Whether a control that is left out would change the response beyond doubt."""
        design = self.design
        values = self.units
        if self.in_logs:
            values = np.log(values + 0.5 * values.mean() * (values.min() == 0))
        wider = _build_design(periods, request, unit, more=(control,))
        before = float(design.weights @ values)
        change = abs(wider.weights @ values - before)
        if change <= 0.1 * max(abs(before), 0.1 / self.per_elasticity) or wider.effective_df < 5:
            return False
        # Three standard errors, because every item is tested against several controls.
        return bool(change > 3 * least_squares(wider, values).slope_se)

    def moves_only_with(
        self, control: str, periods: Periods, request: FitRequest, unit: str
    ) -> bool:
        """Whether that control would leave too little of price to measure a response by."""
        wider = _build_design(periods, request, unit, more=(control,))
        return wider.effective_df < 5 and wider.price.var() < 0.2 * self.design.price.var()


def own_controls(periods: Periods, request: FitRequest) -> Array:
    """Return the columns of the controls that are not from the calendar, such as offers."""
    names = (name for name in request.controls if name not in CALENDAR)
    return _columns(len(periods), (periods.factors[name] for name in names))


def _weekday_factors(day: Array, units: Array, mean: Array) -> Array | None:
    """Divide each weekday's sales by what its prices explain, and shrink the ratios towards 1.

    The shrinkage is 1 / F, from the analysis of variance. A weekday that was never seen gets 1.
    """
    weekday = weekday_of(day)
    expected = np.bincount(weekday, mean, 7)
    seen = expected > 0
    if len(day) < _FEWEST_FOR_WEEKDAYS or seen.sum() < 2:
        return None
    ratios = np.divide(np.bincount(weekday, units, 7), expected, out=np.ones(7), where=seen)
    ratios[seen] /= ratios[seen].mean()
    within = np.sum((units - mean * ratios[weekday]) ** 2) / (len(day) - seen.sum())
    between = np.sum((mean * (ratios[weekday] - 1)) ** 2) / (seen.sum() - 1)
    return 1 + (ratios - 1) * (1 - within / between if between > within else 0.0)


def _latest_level(units: Array) -> tuple[float, float, float]:
    """Return the latest level, its standard error and the noise, by exponential smoothing.

    Each smoothing weight is tried with and without a drift. The one whose errors one period ahead
    give the least BIC is taken.
    """
    from scipy.signal import lfilter

    count = len(units)
    best = (math.inf, 0.0, 0.0, 0.0)
    time = np.arange(count) - (count - 1.0)
    slope = float(np.polyfit(time, units, 1)[0]) if count > 2 else 0.0
    for drift, weight in product((0.0, slope), _SMOOTHING):
        steady = units - drift * time
        start = np.average(steady, weights=(1 - weight) ** np.arange(count))
        levels = start + lfilter([weight], [1, weight - 1], steady - start)
        squares = (steady - np.append(start, levels[:-1])) ** 2
        choices = (drift != 0) + (weight > 0)
        score = count * math.log(squares.mean() + 1e-300) + choices * math.log(count)
        noise = math.sqrt(squares[-_RECENT:].mean())
        share = weight / (2 - weight) + (4 if drift else 1) / count  # The end of a line is loose.
        best = min(best, (score, float(levels[-1]), noise * math.sqrt(share), noise))
    return best[1:]


def _build_design(
    periods: Periods, request: FitRequest, unit: str, more: tuple[str, ...] = ()
) -> Design:
    def columns(names: Iterable[str]) -> Array:
        return _columns(len(periods), (periods.factors[name] for name in names))

    asked = (*request.controls, *more)
    dated = tuple(
        name for name in asked if name in CALENDAR and (name != "weekday" or unit == "day")
    )
    basis = _calendar_basis(periods.day.astype(np.int64).tobytes(), dated)
    basis = basis_of(columns(name for name in asked if name not in CALENDAR), basis)
    price = np.log(periods.price) if request.in_logs else periods.price
    return Design.of(price, basis, columns(request.instruments) if request.instruments else None)


@lru_cache(maxsize=8)
def _calendar_basis(days: bytes, names: tuple[str, ...]) -> Array:
    """Build the basis of the calendar's controls. It is cached, since items often share days."""
    day = np.frombuffer(days, dtype=np.int64)
    return basis_of(_columns(len(day), (_calendar_regressor(day, name) for name in names)))


def _calendar_regressor(day: Array, name: str) -> Regressor:
    months = (day - _UNIX_ZERO).astype("datetime64[D]").astype("datetime64[M]").astype(int)
    values = dict(zip(CALENDAR, (day % 7, months % 12, day - day[0]), strict=True))[name]
    return Regressor(values.astype(float), is_words=name != "trend")


def _columns(count: int, factors: Iterable[Regressor]) -> Array:
    return np.hstack([np.empty((count, 0)), *map(_encode_regressor, factors)])


def _encode_regressor(factor: Regressor) -> Array:
    values = factor.values[:, None]
    if factor.is_words:
        return 1.0 * (values == np.unique(values)[1:])
    # An empty cell is a level of its own: so it may mean 0, as in a column of promotions.
    empty = np.isnan(values)
    return np.hstack([np.where(empty, 0, values), empty]) if empty.any() else values
