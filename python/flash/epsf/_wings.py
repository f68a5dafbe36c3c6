"""The light in the far wings: the level under the ePSF, and the aperture correction.

Each star's sky hides any constant in the ePSF, and the ePSF ends where the star's light does not.
Far from its core the light of any sharp-edged pupil falls as r⁻³ on average, which settles both.
"""

import numpy as np

from flash._arrays import Float64
from flash.epsf._stars import Stars

_INNER_RADIUS = 5.0


def stack(stars: Stars) -> tuple[Float64, Float64]:
    """The weighted median of the stars at unit flux, and its inverse variance; (side, side)."""
    used = stars.used
    flux = stars.flux[used, None, None]
    values, weights = stars.values[used] / flux, (stars.weights[used] * flux) ** 2
    order = np.argsort(values, axis=0)
    totals = np.cumsum(np.take_along_axis(weights, order, 0), axis=0)
    middle = np.take_along_axis(order, np.argmax(totals >= totals[-1] / 2, axis=0)[None], 0)
    return np.take_along_axis(values, middle, 0)[0], totals[-1]


def fit_wings(image: Float64, weights: Float64) -> tuple[float, float]:
    """The a and c of a/r³ + c, fitted outside the core of a centred image."""
    axis = np.arange(len(image)) - len(image) // 2
    radii = np.hypot(axis, axis[:, None])
    outer = (radii >= _INNER_RADIUS) & (radii <= axis[-1] + 0.5) & (weights > 0)
    # Diffraction rings, not noise, are the error, and they fade with the wings.
    scale = radii[outer] ** 2
    design = np.column_stack([radii[outer] ** -3, np.ones(outer.sum())]) * scale[:, None]
    strength, level = np.linalg.lstsq(design, image[outer] * scale)[0]
    return max(float(strength), 0.0), float(level)


def light_beyond(strength: float, radius: int) -> float:
    """The integral of `strength`/r³ outside the square of 2 × `radius` + 1 pixels."""
    return float(4 * np.sqrt(2) * strength / (radius + 0.5))
