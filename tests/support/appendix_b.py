"""The paper's Appendix B for one star, as it is written there, in vectorised NumPy."""

import numpy as np
from scipy.ndimage import map_coordinates

from flash.lensing import magnification, threshold_impact
from support.halo import GRAVITY, KPC, SOLAR_RADIUS, Sight

_LOG_RHO = np.linspace(np.log(1e-3), np.log(1e2), 400)
_PLACES = np.linspace(0, 1, 801)[:-1]


class AppendixB:
    """Holds the tables, which are made once."""

    def __init__(self, radius, sigma, times):
        self.radius, self.threshold, self.times = radius * SOLAR_RADIUS, 1 + 4 * sigma, times
        rho = np.exp(_LOG_RHO)[:, None]
        self.grid = np.log(magnification(rho * (_PLACES + 1e-9) / (1 - _PLACES), rho) - 1 + 1e-30)
        largest = 2 / np.sqrt(self.threshold**2 - 1)
        self.rho = largest * (1 - np.geomspace(0.9999, 1e-6, 600))
        self.u_t = threshold_impact(self.rho, self.threshold)
        self.x = 1 / (1 + np.exp(-np.linspace(-20, 14, 6000)))
        self.halos = [
            (Sight(name).density(self.x) * np.gradient(self.x) * 760, dispersion)
            for name, dispersion in (("MW", 160.0), ("M31", 176.8))
        ]

    def _magnification(self, u, rho):
        row = (np.log(rho) - _LOG_RHO[0]) / (_LOG_RHO[1] - _LOG_RHO[0])
        places = [row, u / (u + rho) * len(_PLACES)]
        return 1 + np.exp(map_coordinates(self.grid, places, order=1, mode="nearest"))

    def _halo(self, mass, column, dispersion, trials, rng):
        times, span = self.times, np.ptp(self.times)
        einstein = np.sqrt(GRAVITY * mass * 760 * KPC * self.x * (1 - self.x))
        rho = self.x * self.radius / einstein
        u_t = np.interp(rho, self.rho, self.u_t, right=0)
        below = np.cumsum(2 * column / KPC**2 / mass * u_t * einstein)
        rate = below[-1] * dispersion * np.sqrt(np.pi / 2)

        cell = np.searchsorted(below, rng.random(trials) * below[-1])
        speed, t_0 = rng.rayleigh(dispersion, trials), rng.uniform(times[0], times[-1], trials)
        u_0, t_e = u_t[cell] * rng.random(trials), einstein[cell] / speed
        after = np.searchsorted(times, t_0)
        near = np.minimum(times[after] - t_0, t_0 - times[after - 1])
        far = np.maximum(t_0 - times[0], times[-1] - t_0)
        bright, faint = (
            self._magnification(np.sqrt(u_0**2 + (time / t_e) ** 2), rho[cell])
            for time in (near, far)
        )
        detected = bright >= self.threshold * faint
        efficiency = speed @ detected / speed.sum()
        error = np.linalg.norm(speed * (detected - efficiency)) / speed.sum()
        return rate, rate * span * efficiency, rate * span * error

    def __call__(self, masses, trials, rng):
        """Shape (halo, mass, 3): the rate, the expected events and their error."""
        return np.array([[self._halo(m, *own, trials, rng) for m in masses] for own in self.halos])
