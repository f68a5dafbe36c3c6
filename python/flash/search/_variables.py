"""The flares, dips and variable stars among the events that are no lenses."""

from dataclasses import replace

import polars as pl

from flash.search._calibration import Calibration
from flash.search._settings import SearchSettings
from flash.search._vetting import best_rival, cuts, passes

_ARTEFACTS = ("pixels", "neighbours", "rows")


def _rows(
    events: pl.DataFrame, kind: str, amplitude: pl.Expr, timescale: pl.Expr, lead: pl.Expr
) -> pl.DataFrame:
    return events.select(
        "star_id",
        kind=pl.lit(kind),
        t_0="t_0",
        amplitude=amplitude,
        timescale=timescale,
        delta_chi2=pl.col("delta_chi2") - lead,
    )


def find_others(
    judged: pl.DataFrame, inverted: pl.DataFrame, calibration: Calibration, settings: SearchSettings
) -> pl.DataFrame:
    """From the judged events, strongest first, and those of the inverted light curves."""
    col, none = pl.col, pl.lit(0.0)
    settings = calibration.applied(settings)
    tests = cuts(settings)
    judged = judged.remove(pl.any_horizontal(False, *(tests.get(n, False) for n in _ARTEFACTS)))
    rival = best_rival(settings)
    flares = judged.filter(rival == "flare")
    periodic = judged.filter(rival == "variable")
    repeating = judged.filter(col("rejected_by") == "repeats")
    dips = inverted.filter(passes(replace(settings, flare_margin=None)))
    found = pl.concat(
        [
            _rows(flares, "flare", col("flare_amplitude"), col("decay_time"), col("lead_flare")),
            _rows(
                periodic, "variable", col("variable_amplitude"), col("period"), col("lead_variable")
            ),
            _rows(repeating, "variable", col("amplitude"), col("fwhm"), none),
            _rows(dips, "dip", -col("amplitude"), col("fwhm"), none),
        ]
    )
    lenses = _rows(judged.filter("selected"), "lens", col("amplitude"), col("fwhm"), none)
    ranked = pl.concat([found, lenses]).sort("delta_chi2", descending=True, maintain_order=True)
    # A strong event shifts the baseline, which a sinusoid then fits as well.
    stands = (col("kind") != "variable") | col("star_id").is_first_distinct()
    return ranked.filter(stands, col("kind") != "lens", col("delta_chi2") > calibration.threshold)
