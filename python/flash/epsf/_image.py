"""An image with its noise, and the checks on a user's own arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from flash._arrays import Bool, Float32, Float64
from flash._errors import InputError
from flash._tables import load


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


def stretched(values: Float32, shape: tuple[int, ...], name: str) -> Float32:
    try:
        return np.ascontiguousarray(np.broadcast_to(values, shape))
    except ValueError as error:
        raise InputError(f"{name} has the shape {values.shape}, but {shape} is needed") from error


def noise_maps(
    data: Any, read_noise: Any, gain: ArrayLike, shape: tuple[int, ...]
) -> tuple[Float32, Float32, Bool]:
    """The read variance and Poisson factor of each pixel, and where either is unusable."""
    if hasattr(read_noise, "to_value") and getattr(data, "unit", None) is not None:
        if not read_noise.unit.is_equivalent(data.unit):
            raise InputError(f"read_noise is in {read_noise.unit}, but the pixels in {data.unit}")
        read_noise = read_noise.to_value(data.unit)
    noise, gains = as_floats(read_noise, "read_noise"), as_floats(gain, "gain")
    usable = (noise > 0) & (noise < 1e18), gains > 0
    for name, good in zip(("read_noise", "gain"), usable, strict=True):
        if not good.any():
            raise InputError(f"{name} must be positive")
    variance = stretched(np.square(np.where(usable[0], noise, np.float32(1))), shape, "read_noise")
    poisson = stretched(1 / np.where(usable[1], gains, np.float32(1)), shape, "gain")
    return variance, poisson, ~(usable[0] & usable[1])


def star_positions(stars: Any) -> tuple[Float64, Float64, pl.DataFrame]:
    """The x and y of a table of stars, and the table."""
    table = load(stars)
    if not {"x", "y"} <= set(table.frame.columns):
        raise table.error(f"the columns x and y are needed; found {table.found()}")
    x, y = (np.asarray(table.numbers(name, "pix"), np.float64) for name in "xy")
    return x, y, table.frame
