"""The paper's star finder: peaks that correlate well with the image's own PSF."""

import numpy as np
import polars as pl
from scipy.spatial import KDTree

from flash._arrays import Bool, Float32, Float64, Int64
from flash._catalog import pixels
from flash._catalog.psf import Psf, fit_psf, regress
from flash._catalog.settings import CatalogSettings

_DEBLEND_ROUNDS = 3
_NEIGHBOUR_SIZE = 11
_WING_REACH = 45.0  # pixels
# The knots of JWST's diffraction pattern stay below this share of the peak over (pixels)².
_KNOTS = 0.5


def noise_map(image: Float32, weight: Float32 | None = None) -> Float32:
    """The NMAD, scaled to each pixel's depth. Faint unresolved stars count as noise."""
    root = np.ones_like(image) if weight is None else np.sqrt(np.maximum(weight, np.float32(0.01)))
    return np.asarray(pixels.nmad(image * root) / root)


def _candidates(image: Float32, noise: Float32, min_snr: float) -> tuple[Int64, Int64]:
    """The peaks, which are where the correlation peaks too. Stars are well above the cut."""
    x, y = pixels.local_maxima(image, max(1.5, 0.25 * min_snr) * noise)
    # A star cut by the edge of the mosaic would get a wrong position.
    whole = np.isnan(pixels.cutouts(image, x, y, 5)).sum(axis=(1, 2)) < 5
    return x[whole], y[whole]


def _in_wings(image: Float32, noise: Float32, x: Int64, y: Int64) -> Bool:
    """Whether each peak rises no more than a knot in a brighter star's diffraction pattern."""
    stamps = pixels.cutouts(image, x, y, 7)
    rise = image[y, x] - pixels.row_medians(stamps.reshape(-1, 49))
    bright_x, bright_y = pixels.local_maxima(image, 50 * noise)
    stars, peaks = KDTree(np.column_stack([bright_x, bright_y])), KDTree(np.column_stack([x, y]))
    near = stars.sparse_distance_matrix(peaks, _WING_REACH, output_type="ndarray")
    near = near[near["v"] > 2]
    knots = image[bright_y, bright_x][near["i"]] * _KNOTS / near["v"] ** 2
    result = np.zeros(len(x), bool)
    result[near["j"][rise[near["j"]] < knots]] = True
    return result


def _without_neighbours(image: Float32, models: Float32, x: Int64, y: Int64) -> Float32:
    """The cutout at each (x, y), less the `models` of all the others."""
    size = models.shape[-1]
    padded = np.pad(image, size // 2, constant_values=np.nan)
    steps = np.arange(size)
    places = (y[:, None, None] + steps[:, None]) * padded.shape[1] + x[:, None, None] + steps
    np.subtract.at(padded.reshape(-1), places.ravel(), models.ravel())
    return np.asarray(padded.reshape(-1)[places] + models)


def _deblend(image: Float32, psf: Psf, x: Int64, y: Int64, settings: CatalogSettings) -> Float64:
    """Rows of x, y and those of `regress`, each peak being fitted with the others subtracted."""
    size = max(_NEIGHBOUR_SIZE, settings.window)
    dx, dy = np.zeros((2, len(x)))
    stamps = pixels.cutouts(image, x, y, size)
    for _ in range(_DEBLEND_ROUNDS):
        templates = psf.templates(np.nan_to_num(dx), np.nan_to_num(dy), size)
        amplitude = regress(pixels.middle(stamps, 3), pixels.middle(templates, 3))[0]
        models = np.nan_to_num(amplitude).clip(0).astype(np.float32)[:, None, None] * templates
        stamps = _without_neighbours(image, models, x, y)
        dx, dy = pixels.centroids(stamps)
    shift = np.nan_to_num([dx, dy]) * settings.shift_psf
    fit = regress(
        pixels.middle(stamps, settings.window), psf.templates(shift[0], shift[1], settings.window)
    )
    return np.vstack([x + dx, y + dy, fit])


def _fit_alone(image: Float32, psf: Psf, x: Int64, y: Int64, settings: CatalogSettings) -> Float64:
    dx, dy = pixels.centroids(pixels.cutouts(image, x, y, pixels.CENTROID_SIZE))
    fit = fit_psf(image, psf, x + np.nan_to_num(dx), y + np.nan_to_num(dy), settings)
    return np.vstack([x + dx, y + dy, fit])


def find_stars(image: Float32, psf: Psf, noise: Float32, settings: CatalogSettings) -> pl.DataFrame:
    """x, y, flux (the sum of pixel values under the PSF), snr and correlation of each star.

    `image` has no background, and NaN where it has no data.
    """
    column, row = _candidates(image, noise, settings.min_snr)
    if settings.reject_wings:
        real = ~_in_wings(image, noise, column, row)
        column, row = column[real], row[real]
    fit = _deblend if settings.deblend else _fit_alone
    x, y, amplitude, error, correlation = fit(image, psf, column, row, settings)
    snr = amplitude / (error * noise[row, column])
    columns = {
        "x": x,
        "y": y,
        "flux": amplitude * psf.image.sum(),
        "snr": snr,
        "correlation": correlation,
    }
    keep = np.isfinite(x) & (correlation > settings.min_correlation) & (snr > settings.min_snr)
    return pl.DataFrame(columns).filter(keep)
