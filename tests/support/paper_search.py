"""The paper's search in SciPy: a Nelder-Mead fit from every epoch, on a grid of magnifications."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.optimize import minimize

from flash.search import SearchSettings, find_events
from support.lightcurves import DAY, EXPTIME, START, Stars, disc_excess, lens

_LN_RHO = np.linspace(np.log(1e-3), np.log(1e3), 300)
# u / (u + rho) away from the limb, at a pace that resolves the limb of the largest disc.
_PLACES = np.sinh(np.linspace(-7, 7, 501)) / np.sinh(7) * 0.4999 + 0.5


@cache
def _grid():
    ratio = _PLACES / (1 - _PLACES)
    return np.log([disc_excess(ratio * rho, rho).clip(1e-30) for rho in np.exp(_LN_RHO)])


def _excess(u, rho):
    place = np.interp(np.log(rho), _LN_RHO, np.arange(len(_LN_RHO)))
    row = min(int(place), len(_LN_RHO) - 2)
    below, above = _grid()[row : row + 2]
    return np.exp(np.interp(u / (u + rho), _PLACES, below + (place - row) * (above - below)))


def paper_delta_chi2(star, near=None):
    """The best Δχ² of one star's table. `near` keeps only the starts within (t, Δt) seconds."""
    star = star.filter(flags=0)
    time = (star["time"].to_numpy() - START) * DAY
    flux, weight = star["flux"].to_numpy().astype(float), star["flux_err"].to_numpy() ** -2.0
    band = star["band"].rle_id().to_numpy()

    def gain(model):
        """χ² of no star at all less χ² of the model, with each band's best baseline."""
        cross = np.bincount(band, weight * flux * model)
        return (cross**2 / np.bincount(band, weight * model**2)).sum()

    constant = gain(np.ones_like(time))

    def loss(values):
        t_0, ln_t_e, u_0, ln_rho = values
        t_e, rho = np.exp(np.clip([ln_t_e, ln_rho], [-10, _LN_RHO[0]], [20, _LN_RHO[-1]]))
        return constant - gain(1 + _excess(np.hypot(u_0, (time - t_0) / t_e), rho))

    epochs = time[band == 0]
    if near:
        epochs = epochs[np.abs(epochs - near[0]) < near[1]]
    best = 0.0
    for epoch in epochs:
        start = np.array([epoch, np.log(EXPTIME), 1.0, np.log(3.0)])
        simplex = np.vstack([start, start + np.diag([EXPTIME, 0.5, 0.5, 0.5])])
        fit = minimize(loss, start, method="Nelder-Mead", options={"initial_simplex": simplex})
        best = max(best, -fit.fun)
    return best


def stars_with_events(count, seed=0):
    """Light curves with an event each, of S/N 7 to 50, and each event's peak and half width."""
    stars = Stars.population(count, seed)
    rng, events = stars.rng, []
    for star, baseline in enumerate(stars.baseline[:, 0]):
        width = np.exp(rng.uniform(np.log(15), np.log(500)))
        points = max(1.0, 1.3 * width / EXPTIME)
        error = np.sqrt(3700 + baseline) / baseline
        peak = np.exp(rng.uniform(np.log(7), np.log(50))) * error / np.sqrt(points)
        ratio = rng.uniform(0, 1.3)
        rhos = np.geomspace(1e-2, 1e2, 200)
        rho = np.interp(-peak, -disc_excess(ratio * rhos, rhos), rhos)
        t_0 = stars.time[star, 0, rng.integers(stars.time.shape[2])] + rng.uniform(-10, 10)
        chord = rho * np.sqrt(max(1 - ratio**2, 0.3))
        stars.add(star, lens(t_0, width / chord, ratio * rho, rho))
        events.append((t_0, width))
    return stars.observe(), events


def shortfalls(count, seed=0, every_epoch=True):
    """SciPy's Δχ² less ours under the paper's settings, for `count` injected events.

    Without `every_epoch`, SciPy starts only from the epochs around the event, to save time.
    """
    table, events = stars_with_events(count, seed)
    # The last cut spares the time of credible intervals; it does not change the fits.
    settings = replace(SearchSettings.paper(), min_dynamic_range=1e9)
    found = find_events(table, settings=settings).sort("delta_chi2")
    ours = dict(found["star_id", "delta_chi2"].rows())
    differences = []
    for star, (t_0, width) in enumerate(events):
        near = None if every_epoch else (t_0, min(width, 100) + 2 * EXPTIME)
        theirs = paper_delta_chi2(table.filter(star_id=star), near)
        # A star with no row was found to lie under the threshold.
        differences.append(theirs - ours.get(star, settings.min_delta_chi2))
    return np.array(differences)
