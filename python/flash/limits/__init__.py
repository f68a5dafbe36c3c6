"""Expected microlensing events, limits on primordial black holes, and forecasts."""

from flash.limits._quick import expected_events
from flash.limits._settings import LimitSettings

__all__ = ["LimitSettings", "expected_events"]
