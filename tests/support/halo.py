"""Lenses put at random in a halo and moved in straight lines, and comparisons with them."""

from dataclasses import dataclass

import numpy as np
from astropy import constants, units
from astropy.coordinates import Galactocentric, SkyCoord

from flash import _core
from flash.lensing import magnification
from flash.limits import LimitSettings, expected_events

KPC = units.kpc.to("km")
SOLAR_RADIUS = units.solRad.to("km")
GRAVITY = (4 * constants.G * constants.M_sun / constants.c**2).to_value("km")
LOCAL_DENSITY = (0.4 * units.GeV / constants.c**2 / units.cm**3).to_value("solMass / kpc3")
TIMES = 21.47354 * np.arange(96)


def nfw(radius, scale):
    return scale / radius / (1 + radius / scale) ** 2


@dataclass
class Sight:
    """Toward a field of a galaxy; by default the paper's, to the centre of M31."""

    halo: str = "MW"
    field: tuple = (10.6847, 41.2690)
    centre: tuple = (10.6847, 41.2690)
    distance: float = 760.0
    host: tuple = (4.96e6, 25.0, 176.8)
    proper_motion: tuple | None = None
    """None for a Sun and a galaxy at rest."""

    def density(self, x):
        """Solar masses per kpc³."""
        field, centre = (
            SkyCoord(*place, unit="deg").galactic for place in (self.field, self.centre)
        )
        place = x[:, None] * self.distance * field.cartesian.xyz.value
        if self.halo == "MW":
            return (
                LOCAL_DENSITY * nfw(np.linalg.norm(place - [8.2, 0, 0], axis=1), 16) / nfw(8.2, 16)
            )
        radius = np.linalg.norm(place - self.distance * centre.cartesian.xyz.value, axis=1)
        return self.host[0] * nfw(radius, self.host[1])

    def velocities(self, x, rng):
        """Across the moving sight line, as complex numbers, km/s."""
        dispersion = 160.0 if self.halo == "MW" else self.host[2]
        lens = rng.normal(0, dispersion, (len(x), 2)) @ [1, 1j]
        if self.proper_motion is None:
            return lens
        field, step = SkyCoord(*self.field, unit="deg"), 90 * units.deg
        east, north = (field.directional_offset_by(angle * step, step) for angle in (1, 0))
        axes = east.galactic.cartesian.xyz.value + 1j * north.galactic.cartesian.xyz.value
        sun = axes @ Galactocentric().galcen_v_sun.xyz.to_value("km/s")
        galaxy = sun + 4.74047 * self.distance * complex(*self.proper_motion)
        return lens + (0 if self.halo == "MW" else galaxy) - (1 - x) * sun - x * galaxy


@dataclass
class Lenses:
    """Each stands for `weight` real ones. Lengths are Einstein radii, and time 0 is mid-survey."""

    weight: np.ndarray
    rho: np.ndarray
    place: np.ndarray
    velocity: np.ndarray

    def __getitem__(self, which):
        return Lenses(*(values[which] for values in vars(self).values()))

    def distances(self, times):
        """Shape (lens, time), for `times` of shape (time,) or (lens, time)."""
        return np.abs(self.place[:, None] + self.velocity[:, None] * times)


def scatter_lenses(sight, mass, radius, span, count, rng, *, largest, margin):
    """All those with ρ up to `largest` that can come within `margin` of the limb in `span` s."""
    scale = np.sqrt(GRAVITY * mass * sight.distance * KPC)
    top = min((largest * scale / (radius * SOLAR_RADIUS)) ** 2, 1e6)
    odds = np.exp(rng.uniform(np.log(min(top, 1) * 1e-4), np.log(top), count))
    x = odds / (1 + odds)
    depth = x * (1 - x) * np.log(top / (min(top, 1) * 1e-4)) * sight.distance / count
    einstein = scale * np.sqrt(x * (1 - x))
    rho, velocity = x * radius * SOLAR_RADIUS / einstein, sight.velocities(x, rng) / einstein
    reach = rho + margin + np.abs(velocity) * span / 2
    place = reach * np.sqrt(rng.random(count)) * np.exp(2j * np.pi * rng.random(count))
    weight = sight.density(x) / mass * np.pi * (reach * einstein / KPC) ** 2 * depth
    lenses = Lenses(weight, rho, place, velocity)
    nearest = np.clip(-(place / velocity).real, -span / 2, span / 2)
    return lenses[lenses.distances(nearest[:, None])[:, 0] < rho + margin]


def total(weights):
    """A sum of independent weights, and its error."""
    return weights.sum(), np.sqrt((weights**2).sum())


def one_point_events(sight, mass, radius, sigma, times, count, rng):
    """Lenses that pass closest during `times`, and make one point 4σ brighter than another."""
    span, threshold = np.ptp(times), 1 + 4 * sigma
    bounds = {"largest": 2 / np.sqrt(threshold**2 - 1), "margin": (0.5 / sigma) ** 0.25}
    lenses = scatter_lenses(sight, mass, radius, span, count, rng, **bounds)
    lenses = lenses[np.abs((lenses.place / lenses.velocity).real) < span / 2]
    ratios = []
    for start in range(0, len(lenses.rho), 20_000):
        part = lenses[start : start + 20_000]
        u = part.distances(times - times.min() - span / 2)
        ratios.append(magnification(u.min(1), part.rho) / magnification(u.max(1), part.rho))
    return total(lenses.weight[np.concatenate(ratios) >= threshold])


def excess(lenses, times, exposure, w=None, samples=4):
    """A - 1, (lens, time), averaged over exposures; `w` is a band's range for wave optics."""
    model = _core.lensing_excess if w is None else _core.WaveTable(*w, 0.0).excess
    mean = 0.0
    for share in (np.arange(samples) + 0.5) / samples - 0.5:
        u = lenses.distances(times + share * exposure)
        mean += model(u.ravel(), np.repeat(lenses.rho, u.shape[1])).reshape(u.shape) / samples
    return mean


def w_range(mass, blue, red):
    """For a band between these micrometres."""
    return tuple(2 * np.pi * GRAVITY * 1e9 * mass / wavelength for wavelength in (red, blue))


_LMC = {"centre": (80.894, -69.756), "distance": 49.6, "host": (4.8e6, 12.0, 64.0)}
_LMC |= {"field": (84.0, -69.0), "proper_motion": (1.91, 0.229)}
_DISC = {"field": (11.3, 41.8), "proper_motion": (0.045, -0.032)}
_GAPS = np.r_[TIMES[:20], TIMES[60:]]
# The target, the sight line, the mass, the star's radius and the times.
CASES = {
    "Milky Way, 1e-10": ("M31", Sight(), 1e-10, 10.0, TIMES),
    "Milky Way, 1e-8": ("M31", Sight(), 1e-8, 10.0, TIMES),
    "Milky Way, 1e-9, moving Sun, a gap": ("M31", Sight(**_DISC), 1e-9, 10.0, _GAPS),
    "M31, 1e-7, disc field, 28 hours": ("M31", Sight("host", **_DISC), 1e-7, 3.0, 50 * TIMES),
    "Milky Way toward the LMC, 1e-8": ("LMC", Sight(**_LMC), 1e-8, 2.0, TIMES),
    "LMC, 1e-8, 6 hours": ("LMC", Sight("host", **_LMC), 1e-8, 2.0, 10 * TIMES),
}


def compare_one_point(case, count, trials):
    """`expected_events` and its error, then the same from `count` plain lenses."""
    target, sight, mass, radius, times = CASES[case]
    star = {"radius": [radius], "sigma": [0.01], "ra": [sight.field[0]], "dec": [sight.field[1]]}
    settings = LimitSettings(target=target, solar_motion=bool(sight.proper_motion), trials=trials)
    ours = expected_events(star, times, mass, settings=settings)["expected", "expected_err"]
    plain = one_point_events(sight, mass, radius, 0.01, times, count, np.random.default_rng(0))
    return *ours.row(int(sight.halo != "MW")), *plain


def lenscalcpy_rate():
    """Ours per hour for LensCalcPy's halo and sight line, a point source and u_T = 1."""
    centre = SkyCoord(l=121.2, b=-21.6, unit="deg", frame="galactic").icrs
    settings = LimitSettings(
        target_ra=centre.ra.deg,
        target_dec=centre.dec.deg,
        distance=770.0,
        local_density=0.4 * 4.88e6 * nfw(8.5, 21.5) / LOCAL_DENSITY,
        mw_scale_radius=21.5,
        sun_distance=8.5,
        mw_dispersion=220 / 2**0.5,
        solar_motion=False,
    )
    point = {"radius": [1e-4], "sigma": [(3 / 5**0.5 - 1) / 4]}
    return 3600 * expected_events(point, TIMES, 1e-9, settings=settings)["rate"][0]
