"""The threshold that keeps a survey within its budget of false alarms.

Half of the budget goes to noise, which is counted in the inverted and the shuffled light curves,
and half to flares that noise makes look like lenses, which are counted from those that it does not.
"""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

import numpy as np
import polars as pl
from scipy.optimize import brentq

from flash._arrays import Float64
from flash.search._kernel import VERSIONS
from flash.search._settings import SearchSettings
from flash.search._vetting import best_rival, passes

# Gaussian noise gives at most this many events a point, times √Δχ² exp(-Δχ²/2).
_GAUSSIAN_TRIALS = 0.25
_GAUSSIAN_SCALE = 2.0
_TAIL_EVENTS = 100
_FEWEST_TAIL_EVENTS = 10
# Beyond this multiple of the threshold, an event in an inverted curve is a real dip.
_REAL_DIPS = 2.0
# A flare that beats the lens by more has no chance of being taken for one.
_SURE_FLARE = 60.0
_HIGHEST = 1e6


def _gaussian_count(delta_chi2: Float64, points: int) -> Float64:
    return _GAUSSIAN_TRIALS * points * np.sqrt(delta_chi2) * np.exp(-delta_chi2 / 2)


def _null_count(delta_chi2: Float64, strongest: list[float], floor: float, points: int) -> Float64:
    """Noise events expected above `delta_chi2`, from the strongest in one null version."""
    values = np.array(strongest)
    seen = (values > delta_chi2[:, None]).sum(axis=1)
    if len(values) < _FEWEST_TAIL_EVENTS:
        scaled = len(values) * np.exp((floor - delta_chi2) / _GAUSSIAN_SCALE)
        return np.asarray(np.max([scaled, _gaussian_count(delta_chi2, points), seen], axis=0))
    count, start = len(values), values.min()
    # An exponential tail, no steeper than Gaussian noise's, averaged over the error of its slope.
    total = max((values - start).sum(), _GAUSSIAN_SCALE * (count - 1))
    beyond = np.maximum(delta_chi2 - start, 0)
    before = np.exp(np.maximum(start - delta_chi2, 0) * (count - 1) / total)
    return np.asarray(np.maximum(count * before * (1 + beyond / total) ** (1.0 - count), seen))


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """All that a search learnt from its data. With it, other light curves are judged alike."""

    noise: dict[str, list[list[float]]]
    """For each band, rows of a point's S/N, the factor on its error and a pointing's offset."""
    threshold: float
    flare_margin: float | None
    min_delta_chi2: float
    n_points: int = 0
    null_events: dict[str, list[float]] = field(default_factory=dict)
    """Δχ² of the strongest events that passed the cuts in each null version."""
    flare_leads: list[float] = field(default_factory=list)
    """By how much the flare won, for events that only it explains better than a lens."""
    n_set_aside: int = 0
    """Events in the null versions that were too strong to be noise."""

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, values: Mapping[str, Any]) -> Self:
        return cls(**values)

    @property
    def basis(self) -> str:
        """What the threshold rests on: "fixed", "gaussian" (too few null events) or "nulls"."""
        if not self.null_events:
            return "fixed"
        enough = max(map(len, self.null_events.values())) >= _FEWEST_TAIL_EVENTS
        return "nulls" if enough else "gaussian"

    def noise_alarms(self, delta_chi2: Float64) -> Float64:
        """Noise events expected to pass the cuts above each Δχ², by the worse null version."""
        counts = [
            _null_count(delta_chi2, strongest, self.min_delta_chi2, self.n_points)
            for strongest in self.null_events.values()
        ]
        return np.max(counts, axis=0) if counts else np.full(len(delta_chi2), np.nan)

    def flare_alarms(self, lead: Float64) -> Float64:
        """Flares expected to favour the lens by more than each `lead` in χ².

        A likelihood ratio favours the wrong model by d exp(-d/2) times as often as it favours the
        right one by d, whatever the strength of the flares.
        """
        wins = np.sort(self.flare_leads)
        beyond = np.append(np.cumsum(np.exp(-wins[::-1] / 2))[::-1], 0.0)
        alarms: Float64 = beyond[np.searchsorted(wins, lead, side="right")]
        return alarms


def _lowest_within(count: Any, budget: float, floor: float) -> float:
    """The least value from `floor` up at which the falling `count` is within the budget."""

    def excess(value: float) -> float:
        return float(count(np.array([value]))[0]) - budget

    if excess(floor) <= 0:
        return floor
    # Rounded up, to stay above a step of the count.
    return math.ceil(100 * float(brentq(excess, floor, _HIGHEST, xtol=1e-6)) + 1e-3) / 100


def _vetted_nulls(events: pl.DataFrame, settings: SearchSettings, gaussian: float) -> pl.DataFrame:
    """The events of the null versions that pass the cuts."""
    version, strength = pl.col("version"), pl.col("delta_chi2")
    # A shuffle leaves part of a real event or flare whole, and that part is not noise.
    artefact = best_rival(settings, settings.flare_margin).is_in(["bad_point", "step"])
    found = events.filter(version == "real", strength > gaussian, ~artefact.fill_null(False))
    left_whole = (version == "shuffled") & pl.col("star_id").is_in(found["star_id"].implode())
    # Fixed margins would reject weak events most, and so flatten the tail that is extrapolated.
    return (
        events.filter(version != "real", ~left_whole)
        .with_columns(pl.col("^lead_.*$") * (gaussian / strength).clip(lower_bound=1))
        .filter(passes(settings, settings.flare_margin))
    )


def _with_nulls(start: Calibration, nulls: pl.DataFrame, budget: float) -> Calibration:
    """Follows the tail of the null events upward, until what is left stands far above it."""
    calibration = start
    while True:
        noise = nulls.filter(pl.col("delta_chi2") < _REAL_DIPS * calibration.threshold)
        strongest = {
            name: sorted(noise.filter(version=name)["delta_chi2"], reverse=True)[:_TAIL_EVENTS]
            for name in VERSIONS[1:]
        }
        last = calibration.threshold
        calibration = replace(start, null_events=strongest, n_set_aside=len(nulls) - len(noise))
        threshold = _lowest_within(calibration.noise_alarms, budget, start.min_delta_chi2)
        calibration = replace(calibration, threshold=threshold)
        if threshold <= last or calibration.basis != "nulls":
            return calibration


def calibrate(
    events: pl.DataFrame,
    noise: dict[str, list[list[float]]],
    n_points: int,
    settings: SearchSettings,
) -> Calibration:
    """From the events of every version of every light curve, and the number of good points."""
    floor, margin = settings.min_delta_chi2, settings.flare_margin
    fixed = Calibration(
        noise=noise, threshold=floor, flare_margin=margin, min_delta_chi2=floor, n_points=n_points
    )
    if settings.false_alarms is None:
        return fixed
    budget = settings.false_alarms / (1 if margin is None else 2)
    gaussian = _lowest_within(lambda value: _gaussian_count(value, n_points), budget, floor)
    nulls = _vetted_nulls(events, settings, gaussian)
    calibration = _with_nulls(replace(fixed, threshold=gaussian), nulls, budget)
    if margin is None:
        return calibration
    flares = events.filter(
        pl.col("version") == "real",
        pl.col("delta_chi2") > calibration.threshold,
        pl.col("lead_flare").is_between(-_SURE_FLARE, 0),
        passes(settings, None),
    )
    calibration = replace(calibration, flare_leads=sorted((-flares["lead_flare"]).round(2)))
    margin = _lowest_within(calibration.flare_alarms, budget, margin)
    return replace(calibration, flare_margin=margin)
