"""Slim data models for the official steps, which then never open or alter a user's file."""

from typing import Any

import numpy as np
from astropy import coordinates, units
from astropy.modeling import models
from gwcs import WCS, coordinate_frames
from stdatamodels.jwst.datamodels import ImageModel

from flash._catalog.frames import Frame
from flash._catalog.placement import DEGREE, Placement, fit_polynomial, sample_grid
from flash._catalog.plane import ARCSEC, Points


def detector_frame() -> Any:
    return coordinate_frames.Frame2D(name="detector", unit=(units.pix, units.pix))


def world_frame() -> Any:
    return coordinate_frames.CelestialFrame(name="world", reference_frame=coordinates.ICRS())


def distortion(shape: tuple[int, int], points: Points) -> Any:
    """A model from pixels to a plane, through `points` at `sample_grid(shape, 11)`."""
    x, y = sample_grid(shape, 11)
    size = float(max(shape))
    terms = fit_polynomial(x / size, y / size, points)
    named = {
        f"c{i}_{j}": terms[i, j] / size ** (i + j)
        for i in range(DEGREE + 1)
        for j in range(DEGREE + 1 - i)
    }
    first = models.Polynomial2D(DEGREE, **{name: term.real for name, term in named.items()})
    second = models.Polynomial2D(DEGREE, **{name: term.imag for name, term in named.items()})
    return models.Mapping((0, 1, 0, 1)) | first & second


def bounded(steps: list[tuple[Any, Any]], shape: tuple[int, int]) -> Any:
    wcs = WCS(steps)
    wcs.bounding_box = ((-0.5, shape[1] - 0.5), (-0.5, shape[0] - 0.5))
    wcs.array_shape = shape
    return wcs


def slim_model(frame: Frame, name: str, wcs: Any, data: Any) -> Any:
    placement: Placement = frame.placement
    model = ImageModel(data=data, dq=np.isnan(data).astype(np.uint32), validate_on_assignment=False)
    meta = model.meta
    meta.filename, meta.wcs = f"{name}_cal.fits", wcs
    meta.group_id = f"{frame.exposure_id}-{frame.band}"
    meta.instrument.name = "NIRCAM"
    meta.bunit_data = "MJy/sr"
    meta.observation.date = str(np.datetime64("1858-11-17") + int(frame.start))
    meta.exposure.instance.update(
        type="NRC_IMAGE",
        start_time=frame.start,
        end_time=frame.start + frame.seconds / 86400,
        exposure_time=frame.seconds,
        duration=frame.seconds,
        measurement_time=frame.seconds,
    )
    meta.photometry.pixelarea_steradians = (placement.pixel_scale * ARCSEC) ** 2
    meta.photometry.pixelarea_arcsecsq = placement.pixel_scale**2
    meta.wcsinfo.instance.update(
        v2_ref=0.0,
        v3_ref=0.0,
        roll_ref=0.0,
        v3yangle=0.0,
        vparity=-1,
        ra_ref=placement.plane.ra,
        dec_ref=placement.plane.dec,
    )
    return model
