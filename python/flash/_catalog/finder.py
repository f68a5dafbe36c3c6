"""The paper's star finder: peaks that correlate well with the image's own PSF."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.spatial import KDTree

from flash._arrays import Bool, Float32, Float64, Int64
from flash._catalog import pixels
from flash._catalog.settings import CatalogSettings

_PSF_SIZE = 15
_MIN_PSF_STARS, _MAX_PSF_STARS = 5, 500
_FALLBACK_SIGMA = 0.85  # pixels
_PHASES = 8
_BLOCK = 20_000
_WING_REACH = 45.0  # pixels


@dataclass(frozen=True)
class Psf:
    image: Float32
    """A square of odd side, with a peak of about 1 in the middle."""
    n_stars: int
    """0 if too few stars were bright enough, and a Gaussian stands in."""


def estimate_psf(image: Float32, noise: float | Float32, settings: CatalogSettings) -> Psf:
    """The median of cutouts of bright peaks, each scaled to a peak of 1."""
    size = max(_PSF_SIZE, settings.window)
    x, y = pixels.local_maxima(image, settings.psf_threshold * noise)
    order = np.argsort(-image[y, x], kind="stable")[: 2 * _MAX_PSF_STARS]
    x, y = x[order], y[order]
    stamps = pixels.cutouts(image, x, y, size) / image[y, x, None, None]
    dx, dy = pixels.centroids(image, x, y)
    # A cutout with a higher pixel than its middle is of a brighter star's wing.
    good = (np.nan_to_num(stamps).max(axis=(1, 2), initial=0) <= 1) & np.isfinite(dx)
    good &= np.isnan(stamps).mean(axis=(1, 2)) < 0.1
    stamps, dx, dy = (values[good][:_MAX_PSF_STARS] for values in (stamps, dx, dy))
    if len(stamps) < _MIN_PSF_STARS:
        profile = np.exp(-0.5 * ((np.arange(size) - size // 2) / _FALLBACK_SIGMA) ** 2)
        return Psf(np.outer(profile, profile).astype(np.float32), 0)
    stamps = np.nan_to_num(stamps)
    if settings.shift_psf:
        stamps = np.array([pixels.shifted(*args) for args in zip(stamps, -dx, -dy, strict=True)])
    return Psf(np.median(stamps, axis=0), len(stamps))


def _templates(psf: Psf, dx: Float64, dy: Float64, size: int) -> Float32:
    """Shape (n, size, size): the PSF moved by each offset, to the nearest 1/8 pixel."""
    phases, which = np.unique(np.round((dx + 1j * dy) * _PHASES) / _PHASES, return_inverse=True)
    trim = (len(psf.image) - size) // 2
    bank = np.array([pixels.shifted(psf.image, phase.real, phase.imag) for phase in phases])
    return np.asarray(
        bank.reshape(-1, *psf.image.shape)[which, trim : trim + size, trim : trim + size]
    )


def _regress(stamps: Float32, templates: Float32) -> Float64:
    """Rows of amplitude, its error for unit noise, and correlation, over the finite pixels."""
    valid = np.isfinite(stamps)
    count = np.maximum(valid.sum(axis=(1, 2), keepdims=True), 1).astype(np.float32)
    data, model = np.where(valid, stamps, np.float32(0)), templates * valid
    data, model = (valid * (v - v.sum(axis=(1, 2), keepdims=True) / count) for v in (data, model))
    dd, dm, mm = (
        np.einsum("nyx,nyx->n", *pair).astype(float)
        for pair in ((data, data), (data, model), (model, model))
    )
    # Without most of the core, the amplitude would be an extrapolation.
    seen = np.einsum("nyx,nyx->n", templates * valid, templates)
    mm[seen < 0.5 * np.einsum("nyx,nyx->n", templates, templates)] = np.nan
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.array([dm / mm, 1 / np.sqrt(mm), dm / np.sqrt(dd * mm)])


def fit_psf(image: Float32, psf: Psf, x: Float64, y: Float64, settings: CatalogSettings) -> Float64:
    """Rows of the PSF's amplitude at each position, its error for unit noise, and correlation."""
    results = np.empty((3, len(x)))
    for start in range(0, len(x), _BLOCK):
        block = slice(start, start + _BLOCK)
        column, row = np.rint(x[block]).astype(int), np.rint(y[block]).astype(int)
        dx, dy = (x[block] - column) * settings.shift_psf, (y[block] - row) * settings.shift_psf
        stamps = pixels.cutouts(image, column, row, settings.window)
        results[:, block] = _regress(stamps, _templates(psf, dx, dy, settings.window))
    return results


def _in_wings(x: Float64, y: Float64, amplitude: Float64, image: Float32, noise: float) -> Bool:
    """Whether each peak is no brighter than the knots in a brighter star's diffraction pattern."""
    bright_x, bright_y = pixels.local_maxima(image, 50 * noise)
    stars, peaks = KDTree(np.column_stack([bright_x, bright_y])), KDTree(np.column_stack([x, y]))
    near = stars.sparse_distance_matrix(peaks, _WING_REACH, output_type="ndarray")
    near = near[near["v"] > 2]
    knots = image[bright_y, bright_x][near["i"]] * 0.5 / near["v"] ** 2
    result = np.zeros(len(x), bool)
    result[near["j"][amplitude[near["j"]] < knots]] = True
    return result


def _candidates(image: Float32, noise: Float32) -> tuple[Int64, Int64]:
    """Peaks after smoothing, which is where the correlation peaks. The cut is below any star."""
    x, y = pixels.local_maxima(pixels.smooth(image), 0.5 * noise)
    # A star cut by the edge of the mosaic would get a wrong position.
    whole = np.isnan(pixels.cutouts(image, x, y, 5)).sum(axis=(1, 2)) < 5
    return x[whole], y[whole]


def noise_map(image: Float32, weight: Float32 | None) -> Float32:
    """The NMAD, scaled to each pixel's depth. Faint unresolved stars count as noise."""
    root = np.ones_like(image) if weight is None else np.sqrt(np.maximum(weight, np.float32(0.01)))
    return np.asarray(pixels.nmad(image * root) / root)


def find_stars(image: Float32, psf: Psf, noise: Float32, settings: CatalogSettings) -> pl.DataFrame:
    """x, y, flux (the sum of pixel values under the PSF), snr and correlation of each star.

    `image` has no background, and NaN where it has no data.
    """
    column, row = _candidates(image, noise)
    dx, dy = pixels.centroids(image, column, row)
    found = np.isfinite(dx)
    x, y, local = (column + dx)[found], (row + dy)[found], noise[row, column][found]
    amplitude, error, correlation = fit_psf(image, psf, x, y, settings)
    snr = amplitude / (error * local)
    keep = np.flatnonzero((correlation > settings.min_correlation) & (snr > settings.min_snr))
    if settings.reject_wings and len(keep):
        keep = keep[~_in_wings(x[keep], y[keep], amplitude[keep], image, float(np.median(local)))]
    columns = {
        "x": x,
        "y": y,
        "flux": amplitude * psf.image.sum(),
        "snr": snr,
        "correlation": correlation,
    }
    return pl.DataFrame(columns)[keep]
