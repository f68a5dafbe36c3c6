"""Magnitudes of stars in M31 from their radii and atmospheres."""

import numpy as np

from flash._arrays import Float64
from flash.simulate._instrument import BANDS

DISTANCE_PC = 760e3
_SOLAR_RADIUS_PC = 2.2546e-8


def ab_magnitudes(radius: Float64, teff: Float64, a_v: Float64) -> dict[str, Float64]:
    """Of black bodies of `radius` (R☉) in each band."""
    magnitudes = {}
    for name, band in BANDS.items():
        microns = (band.blue + band.red) / 2
        janskys = np.pi * 3.9729e19 / microns**3 / np.expm1(14387.77 / (microns * teff))
        janskys *= (radius * _SOLAR_RADIUS_PC / DISTANCE_PC) ** 2
        magnitudes[name] = -2.5 * np.log10(janskys / 3631) + a_v * 0.38 * microns**-1.6
    return magnitudes
