"""Figures, as functions from a run's tables to a matplotlib `Figure`."""

from importlib import import_module
from typing import Any

# Each figure's module is imported on first use, because it loads matplotlib.
_MODULES = {
    "plot_cuts": "_cuts",
    "plot_efficiency": "_limits",
    "plot_epsfs": "_epsf",
    "plot_events_by_radius": "_limits",
    "plot_flats": "_flats",
    "plot_limit": "_limits",
    "plot_linearity": "_flats",
    "plot_precision": "_precision",
    "plot_radii": "_radii",
    "plot_sed": "_radii",
    "plot_wave_optics": "_wave",
}

__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
