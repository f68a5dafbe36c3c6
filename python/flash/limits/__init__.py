"""Expected microlensing events, limits on primordial black holes, and forecasts."""

from flash.limits._expected import expected_events
from flash.limits._forecast import forecast
from flash.limits._plan import ObservingPlan
from flash.limits._settings import LimitSettings

__all__ = ["LimitSettings", "ObservingPlan", "expected_events", "forecast"]
