"""Finding and vetting microlensing events in light curves."""

from flash.search._find import find_events, find_variables
from flash.search._settings import SearchSettings

__all__ = ["SearchSettings", "find_events", "find_variables"]
