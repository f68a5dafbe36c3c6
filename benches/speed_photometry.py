"""The photometry against photutils and NumPy, and the ePSF fit against photutils."""

import sys
import warnings
from pathlib import Path

import numpy as np
from astropy.nddata import NDData, StdDevUncertainty
from astropy.table import Table
from photutils.psf import EPSFBuilder, PSFPhotometry, extract_stars

from flash.epsf import EpsfSettings, fit_epsf
from flash.photometry import PhotometrySettings, measure
from timing import Comparison, cpu_seconds, show

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.starfield import READ_NOISE, SKY, Field, psf, true_epsf

RADIUS, PHASES = 5, 64
# What the peers do: each star alone, at its own centroid, with every pixel kept.
ALONE = PhotometrySettings(
    align=False, position_error=None, subtract_neighbours=False, remove_stripes=False
)


def with_photutils(cube, field, count):
    """Forced fits of the first `count` stars. The sky and the positions are given to it."""
    model = true_epsf().to_photutils()
    model.x_0.fixed = model.y_0.fixed = True
    fitter = PSFPhotometry(model, 2 * RADIUS + 1, aperture_radius=3)
    start = Table({"x": field.x, "y": field.y, "flux": field.flux})[:count]
    # It checks the whole image at each call, so it gets only the rows that it needs.
    image = cube[0, : int(field.y[:count].max()) + 12]
    error = np.sqrt(READ_NOISE**2 + np.maximum(image, 0))
    return lambda: np.asarray(fitter(image - SKY, error=error, init_params=start)["flux_fit"])


class NumpyPhotometry:
    """Centroid on the median; flux, sky, errors, RMS, χ² and worst pull of each difference.

    It works in single precision, on blocks of stars that stay in the cache, and looks the ePSF up
    at the nearest of 64 × 64 phases.
    """

    def __init__(self):
        self.axis = np.arange(-RADIUS, RADIUS + 1)
        image = true_epsf().to_image(oversampling=PHASES)
        index = len(image) // 2 + PHASES * self.axis - np.arange(-PHASES, PHASES + 1)[:, None]
        planes = [image, *(-PHASES * slope for slope in np.gradient(image)[::-1])]
        tables = [plane[index[:, None, :, None], index[None, :, None, :]] for plane in planes]
        self.table = np.stack(tables, 2).reshape(len(index), len(index), 3, -1).astype(np.float32)

    def __call__(self, cube, mask, x, y):
        blocks = [slice(start, start + 256) for start in range(0, len(x), 256)]
        results = [self.block(cube, mask, x[block], y[block]) for block in blocks]
        return [np.concatenate(column) for column in zip(*results, strict=True)]

    def columns(self, offsets):
        i, j = (np.rint(offsets.clip(-1, 1) * PHASES).astype(int) + PHASES).T
        found = self.table[j, i]
        return np.concatenate([np.ones_like(found[:, :1]), found], axis=1)

    def block(self, cube, mask, x, y):
        n, ny, nx = cube.shape
        pixels = np.rint([x, y]).astype(int).T
        i, j = ((pixels[:, k, None] + self.axis).clip(0, m - 1) for k, m in enumerate((nx, ny)))
        places = (j[:, :, None] * nx + i[:, None, :]).reshape(len(x), -1)
        data, good = cube.reshape(n, -1).take(places, 1), mask.reshape(n, -1).take(places, 1) == 0
        ordered = np.sort(data, axis=0)
        median = (ordered[(n - 1) // 2] + ordered[n // 2]) / 2
        offsets, model = np.column_stack([x, y]) - pixels, median
        for _ in range(2):
            design = self.columns(offsets)
            weighted = design / (READ_NOISE**2 + np.maximum(model, 0))[:, None]
            fit = np.linalg.solve(weighted @ design.mT, weighted @ median[:, :, None])
            offsets = offsets + (fit[:, 2:, 0] / fit[:, 1]).clip(-0.5, 0.5)
            model = (fit.mT @ design)[:, 0]
        profile = self.columns(offsets)[:, 1]
        weights = good / (READ_NOISE**2 + np.maximum(model, 0))
        weighted = weights * profile
        w, wp, wpp = weights.sum(2), weighted.sum(2), np.vecdot(weighted, profile)
        wd, wpd, determinant = np.vecdot(weights, data), np.vecdot(weighted, data), w * wpp - wp**2
        flux, sky = (w * wpd - wp * wd) / determinant, (wpp * wd - wp * wpd) / determinant
        kernel = (w[..., None] * weighted - wp[..., None] * weights) / determinant[..., None]
        read_err = READ_NOISE * np.sqrt(np.vecdot(kernel, kernel))
        left = data - flux[..., None] * profile - sky[..., None]
        squares, share = left * left, profile / profile.sum(1, keepdims=True)
        rms = np.sqrt(np.vecdot(squares, share) - np.vecdot(left, share) ** 2)
        pulls = squares * weights
        columns = (flux, sky, np.sqrt(w / determinant), read_err, rms / flux / profile.max(1))
        return [column.T for column in (*columns, pulls.mean(2), pulls.max(2))]


def agreement(ours, theirs, errors):
    return f"fluxes differ by {1.4826 * np.median(np.abs(ours - theirs) / errors):.2f}σ"


def photometry():
    field, epsf = Field.crowded(1024), true_epsf()
    ramp, stars = field.ramp(), field.table
    cube, n = ramp.differences, len(field.x) * len(ramp.times)
    noise, mask = np.full(cube.shape[1:], READ_NOISE, np.float32), ramp.mask.view(bool)

    def ours(settings):
        return measure(cube, stars, epsf, read_noise=noise, mask=mask, settings=settings)

    full, alone = (cpu_seconds(lambda s=s: ours(s), 15) / n for s in (None, ALONE))
    table = ours(ALONE)
    flux, error = (
        table[name].to_numpy().reshape(len(field.x), -1) for name in ("flux", "flux_err")
    )
    peer, count = with_photutils(cube, field, 300), 300
    slow = cpu_seconds(peer) / count
    note = agreement(flux[:count, 0], peer(), error[:count, 0])
    vectorised = NumpyPhotometry()
    quick = cpu_seconds(lambda: vectorised(cube, mask, field.x, field.y), 7) / n
    same = agreement(flux, vectorised(cube, mask, field.x, field.y)[0], error)
    more = "Photometry with neighbours, alignment and stripes too"
    rates = [f"{1e-6 / seconds:.2f} million a second" for seconds in (alone, full)]
    return [
        Comparison("Photometry, centroid included", "photutils", alone, slow, 1000, note),
        Comparison(more, "photutils", full, slow, 1000, rates[1]),
        Comparison("Photometry, the same work", "NumPy", alone, quick, 10, f"{rates[0]}; {same}"),
    ]


def error_of(image, oversampling=4):
    """The RMS error over the central 7 × 7 pixels as a share of the peak, at the best shift."""
    from scipy.optimize import least_squares

    reach, middle = int(3.5 * oversampling), len(image) // 2
    core = image[middle - reach : middle + reach + 1, middle - reach : middle + reach + 1]
    axis = np.arange(-reach, reach + 1) / oversampling

    def residuals(p):
        return (
            (p[0] * core + p[1]) / psf(0, 0) - psf(axis - p[2], axis[:, None] - p[3]) / psf(0, 0)
        ).ravel()

    return np.sqrt(np.mean(least_squares(residuals, [1, 0, 0, 0]).fun ** 2))


def epsf_fit():
    field = Field.grid(360, np.geomspace(5e3, 1e5, 7), spacing=36)
    image = field.image()
    stars = {"x": field.x + 0.1, "y": field.y - 0.1}
    found = {}

    def ours():
        settings = EpsfSettings(variation_degree=0)
        found["ours"] = fit_epsf(image, stars, read_noise=READ_NOISE, settings=settings).to_image()

    def peer():
        error = StdDevUncertainty(np.sqrt(READ_NOISE**2 + np.maximum(image, 0)))
        cutouts = extract_stars(NDData(image - SKY, uncertainty=error), Table(stars), size=21)
        with warnings.catch_warnings(action="ignore"):
            found["peer"] = EPSFBuilder(oversampling=4, progress_bar=False)(cutouts).epsf.data

    seconds = cpu_seconds(ours), cpu_seconds(peer, 1)
    note = f"error {error_of(found['ours']):.3%} of the peak against {error_of(found['peer']):.3%}"
    return Comparison(f"ePSF fit, {len(field.x)} stars", "photutils EPSFBuilder", *seconds, 1, note)


def comparisons() -> list[Comparison]:
    return [*photometry(), epsf_fit()]


if __name__ == "__main__":
    show(comparisons())
