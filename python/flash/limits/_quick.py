"""The quick estimate, which is the paper's Appendix B."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from flash import _core
from flash._arrays import Float64
from flash._errors import InputError
from flash._tables import as_frame
from flash.limits._field import describe_outsiders, in_target, sight_lines, star_counts
from flash.limits._halos import KM_PER_SOLAR_RADIUS
from flash.limits._masses import nodes_for, resample
from flash.limits._settings import GEOMETRIC_FROM, LimitSettings

logger = logging.getLogger(__name__)

RADIUS_EDGES = (0.0, 2.0, 5.0, 10.0, 20.0, 50.0, 100.0, np.inf)
RADIUS_BINS = [f"bin_{place}" for place in range(len(RADIUS_EDGES) - 1)]
_SUMS = ("rate", "optical_depth", "crossings")
_NODE_STEP = 0.1
_FEWEST_TRIALS = 1024
_MOST_MASSES = 10_000
_RADII, _SIGMAS, _MASSES = (1e-4, 1e5), (1e-7, 1e3), (1e-20, 1e6)


@dataclass(frozen=True)
class Sources:
    """The kernel's view of the stars. Each has the list of times that `cadence` names."""

    radius: Float64
    threshold: Float64
    count: Float64
    group: NDArray[np.uint32]
    cadence: NDArray[np.uint32]
    starts: NDArray[np.uint32]
    times: Float64


def _is_source() -> pl.Expr:
    """Whether a star's `radius` and `sigma` can be those of a star."""
    return (pl.col("radius").is_between(*_RADII) & pl.col("sigma").is_between(*_SIGMAS)).fill_null(
        False
    )


def _nodes(masses: Float64, settings: LimitSettings) -> Float64:
    single = settings.mass_function == "monochromatic"
    return np.unique(masses) if single else nodes_for(masses, settings, _NODE_STEP)


def estimate(
    stars: pl.DataFrame, times: pl.Series, nodes: Float64, settings: LimitSettings
) -> pl.DataFrame:
    """Rows of mass, halo and sums that `combine` adds up, for single masses.

    `stars` has `radius`, `sigma` and `cadence`, its place in `times`: sorted lists of seconds.
    """
    starts = np.append(0, np.cumsum(times.list.len().to_numpy())).astype(np.uint32)
    flat = times.explode().drop_nulls().to_numpy()
    parts = []
    for ring, (members, halos) in enumerate(sight_lines(stars, settings)):
        members = members.sort("radius", maintain_order=True)
        radius = members["radius"].to_numpy()
        sources = Sources(
            radius=radius * KM_PER_SOLAR_RADIUS,
            threshold=settings.threshold_sigma * members["sigma"].to_numpy(),
            count=star_counts(members),
            group=np.searchsorted(RADIUS_EDGES[1:], radius, side="right").astype(np.uint32),
            cadence=members["cadence"].to_numpy().astype(np.uint32),
            starts=starts,
            times=flat,
        )
        trials = share_of_trials(settings.trials, len(members) / len(stars))
        found = _core.rates_estimate(sources, halos, nodes, trials, settings.seed << 16 | ring)
        values = np.zeros((len(found), len(_SUMS) + 1 + len(RADIUS_BINS)))
        values[:, : found.shape[1]] = found
        names = [halo.name for halo, _ in product(halos, nodes)]
        labels = pl.DataFrame({"mass": np.tile(nodes, len(halos)), "halo": names})
        columns = [*_SUMS, "expected_err", *RADIUS_BINS]
        parts.append(labels.hstack(pl.DataFrame(values, schema=columns, orient="row")))
    return pl.concat(parts)


def estimate_block(
    bands: pl.DataFrame, stars: pl.DataFrame, settings: LimitSettings, masses: Float64
) -> pl.DataFrame:
    """`estimate` for the `stars` that `best_bands` found in their light curves, with `n_stars`."""
    stars = stars.select(pl.col("^(star_id|ra|dec|radius|count)$"))
    stars = stars.join(bands, on="star_id", maintain_order="left")
    stars = stars.filter(_is_source()).with_row_index("cadence")
    if stars.is_empty():
        return pl.DataFrame()
    parts = estimate(stars.drop("times"), stars["times"], _nodes(masses, settings), settings)
    return parts.with_columns(n_stars=len(stars))


def share_of_trials(trials: int, share: float) -> int:
    """Rounded up to a power of two, at which Sobol points are most even."""
    return 1 << (max(round(trials * share), min(trials, _FEWEST_TRIALS)) - 1).bit_length()


def combine(parts: pl.DataFrame, masses: Float64, settings: LimitSettings) -> pl.DataFrame:
    """The sum of estimates for separate stars, at `masses` of the settings' mass function."""
    sums = parts.group_by("halo", "mass", maintain_order=True).agg(
        pl.col(*_SUMS, *RADIUS_BINS).sum(), pl.col("expected_err").pow(2).sum().sqrt()
    )
    sums = sums.with_columns(expected=pl.sum_horizontal(RADIUS_BINS))
    tables = []
    for (name,), rows in sums.group_by("halo", maintain_order=True):
        nodes, values = rows["mass"].to_numpy(), rows.drop("halo", "mass")
        if settings.mass_function == "monochromatic":
            values = values[np.searchsorted(nodes, masses)]
        else:
            values = pl.DataFrame(
                {c.name: resample(nodes, c.to_numpy(), masses, settings) for c in values}
            )
        tables.append(pl.DataFrame({"mass": masses, "halo": name}).hstack(values))
    efficiency = (pl.col("expected") / pl.col("crossings")).fill_nan(0.0)
    return pl.concat(tables).select(
        *("mass", "halo", "rate", "optical_depth", efficiency.alias("efficiency")),
        *("expected", "expected_err", *RADIUS_BINS),
    )


def _numbers(values: Any, unit: str, name: str) -> Float64:
    """Floats in `unit`, from numbers or a quantity."""
    try:
        if hasattr(values, "mjd"):
            values = (values - values.min()).sec
        elif getattr(values, "unit", None) is not None:
            values = getattr(values, "quantity", values).to_value(unit)
        numbers = np.asarray(np.ma.filled(np.ma.asarray(values, np.float64), np.nan))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers in {unit}: {error}") from None
    if numbers.ndim > 1:
        raise InputError(f"{name} must be a flat list of numbers in {unit}")
    return np.atleast_1d(numbers)


def _lists_of_times(times: Any, n_stars: int) -> list[Float64]:
    """One sorted list for all stars, or one for each. NaN pads a list."""
    nested = hasattr(times, "__len__") and np.ndim(next(iter(times), 0.0)) > 0
    if nested and len(times) != n_stars:
        raise InputError(f"times has {len(times)} lists for {n_stars} stars")
    lists = [_numbers(own, "s", "times") for own in (times if nested else [times])]
    lists = [np.sort(own[np.isfinite(own)]) for own in lists]
    spans = [own[-1] - own[0] for own in lists if len(own)]
    if not any(spans):
        raise InputError("times must hold two or more different moments, in seconds")
    own = lists[0]
    if len(own) > 2 and own[0] > 1e4 and np.median(np.diff(np.unique(own))) < 0.02:
        raise InputError("times look like Julian dates; give seconds, or an astropy Time")
    return lists


def _checked_stars(table: Any, settings: LimitSettings) -> pl.DataFrame:
    """Those that count, with `row`, their place in `table`."""
    stars = as_frame(table, units={"radius": "solRad", "sigma": "", "ra": "deg", "dec": "deg"})
    if not {"radius", "sigma"} <= set(stars.columns):
        raise InputError(f"stars needs columns radius and sigma; it has {', '.join(stars.columns)}")
    names = ["radius", "sigma", *(("ra", "dec") if {"ra", "dec"} <= set(stars.columns) else ())]
    stars = stars.select(pl.col(names).cast(pl.Float64, strict=False)).with_row_index("row")
    good = stars.filter(_is_source(), pl.all_horizontal(pl.col(names).is_finite()))
    if good.is_empty():
        raise InputError("no star has a positive radius (solar radii) and sigma (a fraction)")
    if len(good) < len(stars):
        logger.warning(
            "%d stars with a missing or absurd value are left out", len(stars) - len(good)
        )
    if "ra" in names and not (inside := in_target(good, settings)).all():
        raise InputError(describe_outsiders(good.filter(~inside), settings))
    return good


def expected_events(
    stars: Any, times: Any, masses: Any, *, settings: LimitSettings | None = None
) -> pl.DataFrame:
    """Events expected if lenses of each mass were all of the dark matter, by the quick estimate.

    `stars` is a table with `radius` (R☉) and `sigma`, the fractional error of one point, and
    optionally `ra` and `dec`. `times` are seconds: one list for all stars, or a list for each.
    `masses` are in M☉. The default settings are `LimitSettings.paper()`. Optics are geometric.

    Returns a row for each `halo` and `mass`, with `rate` (s⁻¹) and `optical_depth` summed over
    the stars, `efficiency`, `expected` and its Monte Carlo error `expected_err`.
    """
    settings = settings or LimitSettings.paper()
    masses = _numbers(masses, "solMass", "masses")
    if not (
        0 < len(masses) <= _MOST_MASSES and np.all((masses >= _MASSES[0]) & (masses <= _MASSES[1]))
    ):
        raise InputError(
            f"masses must be 1 to {_MOST_MASSES:,} numbers from {_MASSES[0]:g} to {_MASSES[1]:g} M☉"
        )
    if masses.min() < 0.999 * GEOMETRIC_FROM:
        logger.warning(
            "below %g M☉ this estimate is too high: it omits diffraction", GEOMETRIC_FROM
        )
    good = _checked_stars(stars, settings)
    lists: Sequence[Float64] = _lists_of_times(times, len(as_frame(stars)))
    good = good.with_columns(cadence=pl.col("row") if len(lists) > 1 else pl.lit(0))
    series = pl.Series([pl.Series(own) for own in lists], dtype=pl.List(pl.Float64))
    parts = estimate(good, series, _nodes(masses, settings), settings)
    return combine(parts, masses, settings).drop(RADIUS_BINS)
