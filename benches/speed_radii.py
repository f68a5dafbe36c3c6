"""The radius fit against the paper's: SciPy's Nelder-Mead from four starts."""

import sys
import time
from pathlib import Path

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.optimize import minimize

from flash.radii import RadiiSettings, fit_radii
from flash.radii._grid import distance_modulus, load_grid
from timing import Comparison, cpu_seconds, show

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import seds

N_OURS, N_PEER = 5000, 24
STARTS = [(3500, 1.0, 0.5), (4800, 2.5, 0.5), (7000, 3.5, 1.5), (15000, 4.0, 2.5)]


def simplex_chi2(absolute, error, interpolate, bounds):
    def residuals(ln_teff, logg, a_v):
        return absolute - interpolate([ln_teff, logg])[0] @ a_v ** np.arange(4)

    def chi2(parameters):
        return np.sum(((residuals(*parameters[:3]) + 5 * parameters[3]) / error) ** 2)

    least = np.inf
    for teff, logg, a_v in STARTS:
        start = [np.log(teff), logg, a_v]
        start.append(-residuals(*start).mean() / 5)
        least = min(least, minimize(chi2, start, method="Nelder-Mead", bounds=bounds).fun)
    return least


def comparisons() -> list[Comparison]:
    rng, grid = np.random.default_rng(1), load_grid()
    stars = seds.giants(N_OURS * 9 // 10, rng).vstack(seds.hot_stars(N_OURS // 10, rng))
    # The paper's errors, so that both minimise one function; the default settings are timed.
    settings = RadiiSettings.paper()
    table = seds.observe(stars.sample(fraction=1, shuffle=True, seed=1), rng, scatter=settings)
    ours = fit_radii(table.head(N_PEER), settings=settings)["chi2"].to_numpy()
    seconds = cpu_seconds(lambda: fit_radii(table))

    axes = (np.log(grid.teff), grid.logg)
    terms = grid.terms_at(grid.teff[:, None], grid.logg, seds.EIGHT_BANDS)
    interpolate = RegularGridInterpolator(axes, terms)
    bounds = [*(axis[[0, -1]] for axis in axes), (0, settings.max_a_v), (None, None)]
    rows = table.head(N_PEER).select(f"{band}_ab" for band in seds.EIGHT_BANDS).to_numpy()
    absolute = rows - distance_modulus(settings.distance_kpc)
    error = np.hypot(table["f150w_err"][0], settings.error_floor)
    start = time.process_time()
    theirs = np.array([simplex_chi2(star, error, interpolate, bounds) for star in absolute])
    peer_seconds = time.process_time() - start
    note = f"χ² less the peer's: {np.min(ours - theirs):+.3f} to {np.max(ours - theirs):+.3f}"
    return [
        Comparison(
            "Radius and its error, 8 bands",
            "SciPy Nelder–Mead, 4 starts",
            seconds / N_OURS,
            peer_seconds / N_PEER,
            300,
            f"{note}; {1e6 * seconds / N_OURS:.0f} µs a star",
        )
    ]


if __name__ == "__main__":
    show(comparisons())
