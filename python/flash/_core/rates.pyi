from collections.abc import Sequence

from flash._arrays import Float64
from flash.limits._choice import Events
from flash.limits._halos import Halo
from flash.limits._hosts import Curves
from flash.limits._optics import Optics
from flash.limits._quick import Sources

def rates_estimate(
    sources: Sources, halos: Sequence[Halo], masses: Float64, trials: int, seed: int
) -> Float64:
    """A row for each halo and mass: rate, optical depth, Σ Γ T, error, then each group's events."""

def rates_sensitivity(curves: Curves) -> Float64:
    """A row for each star: bounds on the signal-to-noise ratio per unit of peak excess and on Δχ²
    per second of unit excess, and its longest exposure."""

def rates_screen(
    curves: Curves, events: Events, optics: Sequence[Optics], width: Float64, moment: Float64
) -> Float64:
    """A row for each event: t_0, the length of the times it was drawn from, a rough Δχ², and the
    share of its height that it loses by the ends of its visit."""

def rates_excess(
    curves: Curves,
    events: Events,
    optics: Sequence[Optics],
    t_0: Float64,
    readouts: Sequence[tuple[float, int, float]],
) -> Float64:
    """A - 1 in every row of each event's star, one event after another."""

def rates_profile(optics: Optics, u: Float64, rho: float) -> Float64:
    """A - 1 in the first band."""
