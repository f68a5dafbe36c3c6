"""Finite-source light curves against VBMicrolensing's, from times to magnifications."""

import numpy as np
import VBMicrolensing

from flash import _core
from flash.lensing import magnification
from timing import Comparison, cpu_seconds, show

RADII = (0.01, 0.1, 1.0, 10.0)
POINTS = 10_000
REPEATS = 5


def _curves() -> list[tuple[float, float, np.ndarray]]:
    """u_0, rho and times in t_E: the lens crosses the star, with as long again either side."""
    return [(0.5 * rho, rho, np.linspace(-3, 3, POINTS) * rho) for rho in RADII]


def comparisons() -> list[Comparison]:
    curves, peer = _curves(), VBMicrolensing.VBMicrolensing()
    as_lists = [([np.log(u_0), 0, 0, np.log(rho)], times.tolist()) for u_0, rho, times in curves]

    def exact() -> list[np.ndarray]:
        return [magnification(np.sqrt(t * t + u_0**2), rho) for u_0, rho, t in curves]

    def grid() -> list[np.ndarray]:
        return [_core.lensing_grid_curve(t, u_0, rho) for u_0, rho, t in curves]

    def theirs() -> list[list[float]]:
        return [peer.ESPLLightCurve(*arguments)[0] for arguments in as_lists]

    def worst(others: list) -> float:
        return max(
            np.abs(a - b).max() / (a.max() - 1) for a, b in zip(exact(), others, strict=True)
        )

    peer_seconds, name = cpu_seconds(theirs, REPEATS), "VBMicrolensing ESPLLightCurve"
    notes = (
        f"the peer is off by up to {worst(theirs()):.1%} of the peak excess",
        f"within {worst(grid()):.0e} of the peak excess",
    )
    return [
        Comparison(
            "Exact magnification", name, cpu_seconds(exact, REPEATS), peer_seconds, 1, notes[0]
        ),
        Comparison(
            "Grid magnification", name, cpu_seconds(grid, 20 * REPEATS), peer_seconds, 30, notes[1]
        ),
    ]


if __name__ == "__main__":
    show(comparisons())
