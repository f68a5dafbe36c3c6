"""The weights of drawn events against plain lenses, under a rule that needs no search."""

import numpy as np
import polars as pl

from flash.limits import LimitSettings
from flash.limits._choice import choose
from flash.limits._hosts import Experiment, as_hosts
from flash.limits._injection import add_events
from flash.search import SearchSettings
from flash.search._calibration import Calibration
from support import halo

THRESHOLD = 45.0
SIGMA = 0.03
RADIUS = 15.0
EXPOSURE = 21.47354
# Two stretches with a gap between them, short enough that many events peak outside.
TIMES = EXPOSURE * np.r_[0:12, 70:82]
AT_REST = {"solar_motion": False}


def experiment(search=None, **limits):
    fixed = Calibration(noise={}, threshold=THRESHOLD, flare_margin=0.0, min_delta_chi2=25.0)
    return Experiment(fixed, search or SearchSettings(), LimitSettings(**limits))


class NoNoise:
    standard_normal = staticmethod(np.zeros)


def flat_star(times=TIMES, band="F150W", **columns):
    values = {"star_id": 0, "band": band, "time": 60000 + times / 86400, "flux": 1000.0}
    return pl.DataFrame(values | {"flux_err": 1000 * SIGMA, "exptime": EXPOSURE} | columns)


def is_strong(excess):
    return excess.var(axis=1) * excess.shape[1] / SIGMA**2 > THRESHOLD


def drawn_events(masses, count, seed, star=None, **limits):
    """Strong events from the Milky Way's halo, and their errors, for each mass."""
    own = experiment(SearchSettings.paper(), **AT_REST | limits)
    hosts, rng = as_hosts(flat_star(), own), np.random.default_rng(seed)
    stars = pl.DataFrame({"star_id": [0], "radius": RADIUS} | (star or {}))
    choice = choose(hosts, stars, np.array(masses), count, own, rng)
    events, table = choice.events, choice.weights
    flux = add_events(hosts, events, own, NoNoise)["flux"].to_numpy().reshape(len(events), -1)
    return [halo.total(weights) for weights in table[is_strong(flux / 1000), :, 0].T]


def plain_events(mass, count, seed, wave=False):
    """The same from lenses placed at random, in a region far wider than what can be seen."""
    rng, times = np.random.default_rng(seed), TIMES - TIMES.mean()
    span, w = np.ptp(times) + EXPOSURE, halo.w_range(mass, 1.32, 1.68) if wave else None
    bounds = {"largest": 12.0, "margin": 8.0 if wave else 5.0}
    lenses = halo.scatter_lenses(halo.Sight(), mass, RADIUS, span, count, rng, **bounds)
    strong = is_strong(halo.excess(lenses, times, EXPOSURE, w, 8 if mass < 1e-9 else 2))
    return halo.total(lenses.weight[strong])
