"""`fit_radii`: any table of magnitudes in, the same rows with radii out."""

import os
from pathlib import Path

import polars as pl

from flash._tables import TableLike, load, positions_of
from flash.radii._fit import fit_magnitudes
from flash.radii._grid import Grid, load_grid
from flash.radii._magnitudes import ab_magnitudes
from flash.radii._phat import (
    catalogue_chunks,
    catalogue_files,
    counterparts,
    flag_unmatched,
    rows_near,
)
from flash.radii._settings import RadiiSettings


def fit_radii(
    magnitudes: TableLike, *, phat: TableLike | None = None, settings: RadiiSettings | None = None
) -> pl.DataFrame:
    """Fit each star's radius, temperature, gravity and extinction.

    Parameters
    ----------
    magnitudes
        A table or its path, with `<band>_ab` or `<band>_vega`, and `<band>_err`, for each band,
        as in `f150w_ab`. Null, NaN and 99.999 are missing values.
    phat
        A catalogue (table, file, folder or pattern) from which to add the bands that `magnitudes`
        lacks. Both then need `ra` and `dec`.
    settings
        The distance, 760 kpc by default, the grid, the errors of the models and the priors.

    Returns
    -------
    The input's rows in order, with its names in lower case, and `radius`, `radius_err` (R☉),
    `teff`, `teff_err` (K), `logg`, `a_v`, `chi2`, `n_bands`, `flags` (see `RadiusFlag`) and
    `radius_usable`. An input column of one of those names is kept as `<name>_input`.
    """
    settings = settings or RadiiSettings()
    grid, table = load_grid(settings.grid), load(magnitudes, "magnitudes")
    usable = ab_magnitudes(table, grid, settings)
    if phat is None:
        results = fit_magnitudes(usable, grid, settings)
    else:
        stars = usable.hstack(list(positions_of(table)))
        added = _from_catalogue(stars, phat, grid, settings)
        fits = fit_magnitudes(usable.hstack(added), grid, settings)
        results = flag_unmatched(added.hstack(fits))
    clashes = {name: f"{name}_input" for name in results.columns if name in table.frame.columns}
    kept = table.frame.drop(clashes.values(), strict=False).rename(clashes)
    return kept.hstack(results)


def _from_catalogue(
    stars: pl.DataFrame, phat: TableLike, grid: Grid, settings: RadiiSettings
) -> pl.DataFrame:
    if isinstance(phat, str | os.PathLike):
        files = [catalogue_chunks(file, grid, settings) for file in catalogue_files(Path(phat))]
        name = str(phat)
    else:
        files, name = [iter([load(phat, "phat")])], "phat"
    near = [rows_near(stars, chunks, grid, settings) for chunks in files]
    return counterparts(stars, near, settings, name)[0]
