"""Finding and vetting microlensing events in light curves."""

from flash.search._settings import SearchSettings

__all__ = ["SearchSettings"]
