"""The worst error of each form of the magnification, as the table in docs/lensing.md."""

import sys
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np

from flash import _core
from flash.lensing import magnification, wave_magnification

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.lensing import disc_excess, disc_mean, disc_wave, distance, peak_excess, point_wave

RADII = np.geomspace(1e-4, 1e3, 8)
W = np.geomspace(1e-3, 1e3, 7)
BAND = 0.24


def exact() -> Iterator[float]:
    for rho in RADII:
        for u in (0, rho / 2, rho - 1e-3 * min(rho, 1), rho, 1.5 * rho, 4.01 * rho):
            yield (magnification(u, rho) - 1 - disc_excess(u, rho)) / peak_excess(rho)


def grid() -> Iterator[float]:
    for rho in np.geomspace(1e-4, 1e3, 300):
        gaps = min(rho, 1) * np.geomspace(1e-6, 1e4, 2000)
        u = np.abs(np.concatenate([rho - gaps, [0, rho], rho + gaps]))
        error = _core.lensing_grid_curve(u, 0, rho) - magnification(u, rho)
        yield np.abs(error).max() / peak_excess(rho)


def darkened() -> Iterator[float]:
    for rho, z in product(RADII, (0, 0.3, 0.9, 0.999, 1, 1.001, 2)):
        plain = disc_mean(
            lambda r: magnification(r, 0) - 1, z * rho, rho, 2000 / (rho * (rho + 2)), 1
        )
        yield (magnification(z * rho, rho, limb_darkening=1) - 1 - plain) / peak_excess(rho)


def wave_point() -> Iterator[float]:
    for w in np.geomspace(1e-3, 1e3, 13):
        for u in distance([0, *np.geomspace(0.1, 3000, 12), 21, 22, 23, 25, 28, 31], w):
            yield wave_magnification(u, 0, w) / point_wave(u, w) - 1


def wave_disc() -> Iterator[float]:
    for w, z, limb in product(W[::2], (0.5, 1, 2), (0, 0.6)):
        rho = distance(15, w)
        found = wave_magnification(z * rho, rho, w, limb_darkening=limb)
        yield found / disc_wave(z * rho, rho, w, limb) - 1


def wave_large_disc() -> Iterator[float]:
    for w, phase, z, limb in product(W[::2], (3e3, 8e3), (0, 0.3, 0.99, 1, 1.5), (0, 1)):
        rho = distance(phase, w)
        plain = disc_mean(lambda r, w=w: wave_magnification(r, 0, w) - 1, z * rho, rho, w, limb)
        found = wave_magnification(z * rho, rho, w, limb_darkening=limb) - 1
        yield (found - plain) / min(peak_excess(rho), 1 + plain)


def table(limb: float) -> Iterator[float]:
    for w in W[::2]:
        fast, fresnel = (
            _core.WaveTable(w * (1 - BAND / 2), w * (1 + BAND / 2), limb),
            distance(1, w),
        )
        for rho in fresnel * np.array([0, 1, 10, 30, 100, 1000]):
            u = np.abs(np.append(rho + fresnel * np.array([-8, -1.5, 0, 0.7, 3, 12, 80, 190]), 0))
            slow = wave_magnification(u, rho, w, bandwidth=BAND, limb_darkening=limb) - 1
            yield np.abs(fast.excess(u, np.array([rho])) - slow).max() / slow.max()


if __name__ == "__main__":
    print("| Form | Against | Worst error | Of |\n|---|---|---|---|")
    for form, against, errors, scale in [
        ("Geometric, exact", "mpmath", exact(), "peak excess"),
        ("Geometric, grid", "the exact form", grid(), "peak excess"),
        ("Geometric, limb-darkened", "plain quadrature", darkened(), "peak excess"),
        ("Wave, point", "mpmath", wave_point(), "A"),
        ("Wave, disc of a few fringes", "mpmath", wave_disc(), "A"),
        ("Wave, disc of about 1,000 fringes", "plain quadrature", wave_large_disc(), "the lesser"),
        ("Wave table, 24% band", "the exact form", table(0), "peak excess"),
        ("Wave table, limb darkening 0.6", "the exact form", table(0.6), "peak excess"),
    ]:
        print(f"| {form} | {against} | {np.abs(list(errors)).max():.0e} | {scale} |", flush=True)
