"""Finding NIRCam programmes in MAST, and downloading all that a run needs."""

from flash.archive._fetch import fetch
from flash.archive._search import search

__all__ = ["fetch", "search"]
