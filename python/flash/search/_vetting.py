"""The cuts, as expressions on a table of events that are true where an event fails."""

import polars as pl
from scipy.special import chdtri, erfc

from flash._constants import SECONDS_PER_DAY
from flash.search._settings import SearchSettings

# Among rivals that the lens fails to beat, the simpler is named unless another fits better by this.
_COMPLEXITY = {"bad_point": 0.0, "step": 2.0, "variable": 4.0, "dip": 6.0, "flare": 8.0}
_MOST_BANDS = 1000


def margins(settings: SearchSettings) -> dict[str, float]:
    """For each rival that is tried, the χ² by which the lens must beat it."""
    given = {
        "bad_point": settings.point_margin,
        "step": settings.step_margin,
        "variable": settings.variable_margin,
        "dip": settings.dip_margin,
        "flare": settings.flare_margin,
    }
    return {rival: margin for rival, margin in given.items() if margin is not None}


def best_rival(settings: SearchSettings) -> pl.Expr:
    """The best of the models that the lens does not beat by their margin, or null."""
    scores = {
        rival: pl.when(pl.col(f"lead_{rival}") < margin).then(
            pl.col(f"lead_{rival}") + _COMPLEXITY[rival]
        )
        for rival, margin in margins(settings).items()
    }
    if not scores:
        return pl.lit(None, pl.String)
    best = pl.min_horizontal(scores.values())
    return pl.coalesce(pl.when(score == best).then(pl.lit(name)) for name, score in scores.items())


def _colour_differs(sigma: float) -> pl.Expr:
    """The bands' χ² is as unlikely as a two-sided deviation of `sigma`."""
    limits = [float("inf")] * 2 + list(chdtri(range(1, _MOST_BANDS), erfc(sigma / 2**0.5)))
    bands = pl.col("n_bands").clip(upper_bound=_MOST_BANDS)
    return pl.col("colour_chi2") >= pl.lit(pl.Series(limits)).gather(bands)


def cuts(settings: SearchSettings) -> dict[str, pl.Expr]:
    """The cuts that judge an event by itself, in order. Those turned off are left out."""
    col, rival = pl.col, best_rival(settings)
    crossing_time = col("rho") * col("t_E") * SECONDS_PER_DAY
    others = {
        "scatter": (settings.scatter_margin, col("lead_scatter").lt),
        "colour": (settings.colour_sigma, _colour_differs),
        "coverage": (settings.min_coverage, lambda least: col("coverage") <= min(least, 1 - 1e-9)),
        "baseline": (settings.min_baseline, col("baseline").lt),
        "nmad": (settings.max_nmad, col("nmad").ge),
        "band_snr": (settings.min_band_snr, col("band_snr").le),
        "crossing_time": (settings.max_crossing_time, crossing_time.ge),
        "dynamic_range": (settings.min_dynamic_range, col("dynamic_range").le),
        "misfit": (settings.max_misfit, (col("misfit") / col("delta_chi2")).gt),
        "pixels": (settings.max_pixel_chi2, col("pixel_chi2").gt),
        "neighbours": (settings.neighbour_sigma, col("neighbour_sigma").gt),
        "rows": (settings.neighbour_sigma, col("row_sigma").gt),
    }
    failures = {name: rival == name for name in margins(settings)}
    failures |= {name: test(limit) for name, (limit, test) in others.items() if limit is not None}
    return {name: fails.fill_null(False) for name, fails in failures.items()}


def passes(settings: SearchSettings) -> pl.Expr:
    """True for an event that passes all of `cuts`."""
    never = pl.col("delta_chi2").is_null()
    return ~pl.any_horizontal(never, *cuts(settings).values())
