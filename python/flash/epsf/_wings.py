"""The light in the far wings: the level under the ePSF, and the aperture correction.

Each star's sky hides any constant in the ePSF, and the ePSF ends where the star's light does not.
Far from its core the light of any sharp-edged pupil falls as r⁻³ on average, which settles both.
"""

import numpy as np

from flash._arrays import Float64
from flash.epsf._stars import Stars

_INNER_RADIUS = 5.0
_TYPICAL_STRENGTH = 0.15
_OUTLIER = 10.0
# Beyond 21 × 21 pixels, over the light within.
_LOST_LIGHT = (0.005, 0.3)
_MOST_PEDESTAL = 0.15


def stack(stars: Stars) -> tuple[Float64, Float64]:
    """The weighted median of the stars at unit flux, and its inverse variance; (side, side)."""
    used = stars.used
    flux = stars.flux[used, None, None]
    values, weights = stars.values[used] / flux, (stars.weights[used] * flux) ** 2
    order = np.argsort(values, axis=0)
    totals = np.cumsum(np.take_along_axis(weights, order, 0), axis=0)
    middle = np.take_along_axis(order, np.argmax(totals >= totals[-1] / 2, axis=0)[None], 0)
    return np.take_along_axis(values, middle, 0)[0], totals[-1]


def fit_wings(image: Float64, weights: Float64, radius: int) -> tuple[float, float] | None:
    """The a and c of a/r³ + c outside the core of a centred image; None if no star has such.

    If other stars spoil the rim of the image, only the part within `radius` is used.
    """
    axis = np.arange(len(image)) - len(image) // 2
    radii = np.hypot(axis, axis[:, None])
    for reach in (axis[-1], radius):
        outer = (radii >= min(_INNER_RADIUS, radius - 2)) & (radii <= reach + 0.5) & (weights > 0)
        strength, level = _fit_profile(radii[outer], image[outer], weights[outer])
        is_plausible = _LOST_LIGHT[0] < light_beyond(strength, 10) < _LOST_LIGHT[1]
        if is_plausible and abs(level) * (2 * radius + 1) ** 2 < _MOST_PEDESTAL:
            return strength, level
    return None


def _fit_profile(radii: Float64, values: Float64, weights: Float64) -> tuple[float, float]:
    # Diffraction rings and spikes scatter the pixels by about as much as the wings are bright.
    errors = np.sqrt(1 / weights + (_TYPICAL_STRENGTH / radii**3) ** 2)
    design, pulls = (
        np.column_stack([radii**-3, np.ones_like(radii)]) / errors[:, None],
        values / errors,
    )
    solution = np.array([_TYPICAL_STRENGTH, 0])
    for _ in range(5):
        trust = 1 / (1 + ((pulls - design @ solution) / _OUTLIER) ** 4)
        solution = np.linalg.lstsq(design * trust[:, None], pulls * trust)[0]
    return float(solution[0]), float(solution[1])


def light_beyond(strength: float, radius: int) -> float:
    """The integral of `strength`/r³ outside the square of 2 × `radius` + 1 pixels."""
    return float(4 * np.sqrt(2) * strength / (radius + 0.5))
