"""Finite-source light curves against VBMicrolensing's, from times to magnifications."""

from collections.abc import Callable
from functools import partial

import numpy as np
import VBMicrolensing

from flash import _core
from flash.lensing import magnification
from timing import Comparison, cpu_seconds, show

RADII = (0.01, 0.1, 1.0, 10.0)
POINTS = 10_000
REPEATS = 30

Curves = list[Callable[[], np.ndarray]]


def _exact(tau: np.ndarray, u_0: float, rho: float) -> np.ndarray:
    return magnification(np.sqrt(tau * tau + u_0**2), rho)


def _seconds(curves: Curves) -> float:
    """One curve at a time, as in a fit: keeping them all would time the system's page faults."""
    return sum(cpu_seconds(curve, REPEATS) for curve in curves)


def comparisons() -> list[Comparison]:
    # The lens crosses the star, and the curve is as long again either side.
    events = [(np.linspace(-3, 3, POINTS) * rho, 0.5 * rho, rho) for rho in RADII]
    peer = VBMicrolensing.VBMicrolensing()
    exact = [partial(_exact, *event) for event in events]
    grid = [partial(_core.lensing_grid_curve, *event) for event in events]
    theirs = [
        partial(peer.ESPLLightCurve, [np.log(u_0), 0, 0, np.log(rho)], tau.tolist())
        for tau, u_0, rho in events
    ]

    def worst(curves: list) -> float:
        pairs = zip((curve() for curve in exact), curves, strict=True)
        return max(np.abs(ours - other).max() / (ours.max() - 1) for ours, other in pairs)

    peer_seconds, name = _seconds(theirs), "VBMicrolensing ESPLLightCurve"
    peer_note = f"the peer is off by up to {worst([c()[0] for c in theirs]):.0%} of the peak excess"
    grid_note = f"within {worst([curve() for curve in grid]):.0e} of the peak excess"
    return [
        Comparison("Exact magnification", name, _seconds(exact), peer_seconds, 1, peer_note),
        Comparison("Grid magnification", name, _seconds(grid), peer_seconds, 30, grid_note),
    ]


if __name__ == "__main__":
    show(comparisons())
