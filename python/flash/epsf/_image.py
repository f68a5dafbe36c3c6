"""An image with its noise, and the checks on a user's own arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

from flash._arrays import Bool, Float32, Float64
from flash._errors import InputError
from flash._tables import load

# Its square still fits in single precision.
_LARGEST_NOISE = 1e18


@dataclass(frozen=True)
class Image:
    """Arrays of one shape, (ny, nx), C-contiguous."""

    values: Float32
    """NaN where there is no good value."""
    read_variance: Float32
    """Of one difference."""
    poisson: Float32
    """The variance that each unit of signal adds to one difference."""
    depth: int = 1
    """Differences that were averaged."""


def as_floats(values: Any, name: str) -> Float32:
    """`values` without unit, and with NaN where a masked array is masked."""
    try:
        hidden = getattr(values, "mask", None)
        plain = np.asarray(values)
        if plain.dtype.kind not in "fiub":
            raise TypeError
        with np.errstate(over="ignore"):
            floats = plain.astype(np.float32, order="C", copy=False)
        return floats if hidden is None else np.where(hidden, np.float32("nan"), floats)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers") from error


def as_cube(images: Any) -> Float32:
    """One image or several as (n, ny, nx)."""
    cube = as_floats(images, "images")
    if cube.ndim not in (2, 3) or not cube.size:
        raise InputError(f"images must have the shape (ny, nx) or (n, ny, nx), not {cube.shape}")
    return np.ascontiguousarray(cube.reshape(-1, *cube.shape[-2:]))


def _stretched(values: NDArray[Any], shape: tuple[int, ...], name: str) -> NDArray[Any]:
    try:
        return np.ascontiguousarray(np.broadcast_to(values, shape))
    except ValueError as error:
        raise InputError(f"{name} has the shape {values.shape}, but {shape} is needed") from error


def as_mask(mask: Any, shape: tuple[int, ...]) -> Bool:
    is_boolean = isinstance(mask, np.ndarray) and mask.dtype == bool
    return _stretched(mask if is_boolean else as_floats(mask, "mask") != 0, shape, "mask")


def noise_maps(
    data: Any, read_noise: Any, gain: ArrayLike, shape: tuple[int, ...]
) -> tuple[Float32, Float32, Bool | None]:
    """The read variance and Poisson factor of each pixel, and any pixels that have none."""
    if hasattr(read_noise, "to_value") and getattr(data, "unit", None) is not None:
        if not read_noise.unit.is_equivalent(data.unit):
            raise InputError(f"read_noise is in {read_noise.unit}, but the pixels in {data.unit}")
        read_noise = read_noise.to_value(data.unit)
    noise, no_noise = _positive(read_noise, "read_noise", _LARGEST_NOISE)
    gains, no_gain = _positive(gain, "gain", np.inf)
    variance = _stretched(np.square(noise), shape, "read_noise")
    poisson = _stretched(1 / gains, shape, "gain")
    return variance, poisson, no_noise | no_gain if no_noise.any() or no_gain.any() else None


def _positive(values: Any, name: str, most: float) -> tuple[Float32, Bool]:
    """The values, with 1 for any that are not usable, and where those are."""
    floats = as_floats(values, name)
    if floats.size and 0 < floats.min() <= floats.max() <= most:
        return floats, np.zeros((), bool)
    usable = (floats > 0) & (floats <= most)
    if not usable.any():
        raise InputError(f"{name} must be positive")
    return np.where(usable, floats, np.float32(1)), ~usable


def star_positions(stars: Any) -> tuple[Float64, Float64, pl.DataFrame]:
    """The x and y of a table of stars, and the table."""
    table = load(stars)
    if not {"x", "y"} <= set(table.frame.columns):
        raise table.error(f"the columns x and y are needed; found {table.found()}")
    x, y = (np.asarray(table.numbers(name, "pix"), np.float64) for name in "xy")
    return x, y, table.frame
