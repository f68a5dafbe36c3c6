"""Simulated stars and their magnitudes, for the tests and benchmarks of the radius fit."""

import numpy as np
import polars as pl

from flash.radii import RadiiSettings
from flash.radii._fit import total_errors
from flash.radii._grid import load_grid

EIGHT_BANDS = ("f275w", "f336w", "f475w", "f814w", "f110w", "f150w", "f160w", "f277w")
ASSUMED = RadiiSettings()

BOSZ_BANDS = ("f336w", "f475w", "f814w", "f110w", "f160w", "f150w", "f277w")
BOSZ_ROWS = {
    (10000, 4.0): (3.622, 2.491, 3.062, 3.436, 3.945, 3.898, 5.010),
    (3500, 1.0): (14.243, 9.774, 7.121, 6.216, 5.669, 5.719, 6.376),
    (3200, 1.0): (15.103, 12.082, 8.162, 6.542, 5.913, 5.971, 6.717),
}
"""Absolute AB magnitudes of BOSZ 2024 models of 1 solar radius, as the paper's authors found."""


def with_gravity(teff, radius, mass, a_v):
    logg = np.maximum(4.438 + np.log10(mass) - 2 * np.log10(radius), 0)
    return pl.DataFrame({"teff": teff, "logg": logg, "radius": radius, "a_v": a_v})


def giants(count, rng):
    """Half red clump and half giant branch, behind a disc's dust."""
    branch = np.minimum(8 * rng.uniform(size=count) ** -0.7, 170)
    radius = np.where(rng.random(count) < 0.5, rng.lognormal(np.log(10.5), 0.1, count), branch)
    teff = 4700 * (radius / 10) ** -0.13 * rng.lognormal(0, 0.04, count)
    return with_gravity(teff, radius, rng.uniform(0.9, 2.5, count), rng.lognormal(-0.4, 0.7, count))


def hot_stars(count, rng):
    teff = np.exp(rng.uniform(np.log(7000), np.log(25000), count))
    radius = rng.uniform(3, 8, count)
    return with_gravity(teff, radius, teff / 2500, rng.lognormal(-0.4, 0.7, count))


def observe(stars, rng=None, *, bands=EIGHT_BANDS, error=0.03, scatter=ASSUMED, grid=None):
    """Magnitudes at 760 kpc. With `rng`, they carry `error`, and the scatter about the
    models that the settings `scatter` allow for."""
    parameters = (stars[name].to_numpy() for name in ("teff", "logg", "radius", "a_v"))
    columns = {}
    for band, exact in (grid or load_grid()).magnitudes(*parameters, bands=bands).items():
        measured = np.full((len(stars), 1), error)
        spread = total_errors(measured, stars["teff"].to_numpy(), [band], load_grid(), scatter)
        noise = rng.normal(0, spread[:, 0]) if rng else 0
        columns |= {f"{band}_ab": exact + noise, f"{band}_err": measured[:, 0]}
    return pl.DataFrame(columns)


def bosz_stars(radius):
    """The BOSZ rows as stars at 760 kpc."""
    apparent = np.array(list(BOSZ_ROWS.values())) + 5 * np.log10(76000 / radius)
    columns = {f"{band}_ab": values for band, values in zip(BOSZ_BANDS, apparent.T, strict=True)}
    return pl.DataFrame(columns | {f"{band}_err": [0.02] * 3 for band in BOSZ_BANDS})


def bias_and_coverage(fits, stars):
    """The mean fractional error of the radii, and the share within `radius_err`."""
    miss = (fits["radius"] - stars["radius"]).filter(fits["radius_usable"])
    kept = fits.with_columns(true=stars["radius"]).filter("radius_usable")
    return (miss / kept["true"]).mean(), (miss.abs() < kept["radius_err"]).mean()
