"""What a simulation knows and its data do not say."""

from dataclasses import asdict

import numpy as np
from astropy.io import fits

from flash.simulate._clock import to_mjd
from flash.simulate._detector import WELL, Detector
from flash.simulate._electronics import linearity_error
from flash.simulate._geometry import Window
from flash.simulate._headers import as_header, window_keywords
from flash.simulate._intruders import draw_snowballs
from flash.simulate._optics import OVERSAMPLING, blurred_psf, effective_psf
from flash.simulate._scene import blur_share
from flash.simulate._settings import SimulationSettings


def _table(name: str, columns: dict[str, list[float]]) -> fits.BinTableHDU:
    return fits.BinTableHDU.from_columns(
        [fits.Column(key, "D", array=values) for key, values in columns.items()], name=name
    )


def detector_truth(settings: SimulationSettings, detector: Detector, true: Window) -> fits.HDUList:
    """A detector's PSF and flaws. `true` is where its window really looks."""
    window = detector.window
    v2, v3 = true.centre - window.centre
    keywords = {"GAINSTEP": detector.gain_step, "V2_ERROR": v2, "V3_ERROR": v3}
    sampling = as_header({"OVERSAMP": OVERSAMPLING})
    blur = blur_share(settings, np.indices(detector.flat.shape, float)[::-1], window.size)
    readings = np.geomspace(1, WELL, 200, dtype=np.float32)
    errors = linearity_error(settings, readings)
    hits = [asdict(hit) | {"time": to_mjd(hit.time)} for hit in draw_snowballs(settings, detector)]
    return fits.HDUList(
        [
            fits.PrimaryHDU(header=as_header(window_keywords(window) | keywords)),
            fits.ImageHDU(effective_psf(window.band).astype(np.float32), sampling, name="PSF"),
            fits.ImageHDU(
                blurred_psf(window.band).astype(np.float32), sampling, name="BLURRED_PSF"
            ),
            fits.ImageHDU(blur.astype(np.float32), name="BLUR_SHARE"),
            fits.ImageHDU(detector.flat_error, name="FLAT_ERROR"),
            fits.ImageHDU(detector.defects, name="DEFECTS"),
            _table("LINEARITY", {"reading": readings.tolist(), "error": errors.tolist()}),
            _table(
                "SNOWBALLS", {k: [hit[k] for hit in hits] for k in ("time", "x", "y", "radius")}
            ),
        ]
    )
