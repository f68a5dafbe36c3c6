"""The catalogues that an observer would bring to the field."""

from typing import Any

import numpy as np
import polars as pl

from flash._arrays import Float64
from flash.simulate._instrument import SHORT_BAND
from flash.simulate._population import rate_column
from flash.simulate._settings import SimulationSettings, has, stream

_ALIGNMENT_SHARE, _LEAST_ALIGNMENT_STARS = 0.03, 200
_ALIGNMENT_ERROR = 0.0005
"""Arcsec, on each axis."""


def _displaced(stars: pl.DataFrame, arcsec: Float64) -> dict[str, Float64]:
    """ra and dec, moved east and north by (2, n)."""
    ra, dec = stars["ra"].to_numpy(), stars["dec"].to_numpy()
    return {"ra": ra + arcsec[0] / 3600 / np.cos(np.radians(dec)), "dec": dec + arcsec[1] / 3600}


def _table(columns: dict[str, Any], **units: str) -> Any:
    from astropy.table import Table

    return Table(columns, units={"ra": "deg", "dec": "deg", **units})


def alignment_table(settings: SimulationSettings, stars: pl.DataFrame) -> Any:
    """The brightest stars: far more of them than Gaia has, so that a subarray holds enough."""
    giants = stars.filter(pl.col("kind") != "faint")
    n = max(_LEAST_ALIGNMENT_STARS, int(_ALIGNMENT_SHARE * len(giants)))
    bright = giants.sort(rate_column(SHORT_BAND), descending=True, maintain_order=True).head(n)
    error = _ALIGNMENT_ERROR * has(settings, "pointing_error")
    return _table(_displaced(bright, stream(settings, "align").normal(0, error, (2, len(bright)))))


def radius_table(stars: pl.DataFrame) -> Any:
    """The true radii of all but the faint stars."""
    giants = stars.filter(pl.col("kind") != "faint")
    columns = {name: giants[name].to_numpy() for name in ("ra", "dec", "radius")}
    return _table(columns, radius="solRad")
