"""Flight pixels of NGC 346, against photutils."""

import numpy as np
from astropy.io import fits
from astropy.table import Table
from photutils.background import LocalBackground
from photutils.detection import DAOStarFinder
from photutils.psf import ImagePSF, PSFPhotometry
from scipy.ndimage import uniform_filter
from scipy.spatial import KDTree

from flash.epsf import EPSF
from flash.photometry import PhotometrySettings, measure


def test_isolated_stars_agree_with_photutils(shared_data):
    with fits.open(shared_data / "nircam" / "ngc346_nrcalong_f444w_cal_cutout.fits") as hdus:
        image, error = (hdus[name].data.astype(float) for name in ("SCI", "ERR"))
        mask = (hdus["DQ"].data & 1 != 0) | ~(error > 0) | ~np.isfinite(image)
    model = fits.getdata(shared_data / "psf" / "webbpsf_nrca5_f444w_detsamp.fits").astype(float)
    found = DAOStarFinder(0.6, 2.3)(np.where(mask, 0, image - np.nanmedian(image)), mask=mask)
    places = np.column_stack([found["x_centroid"], found["y_centroid"]])
    is_alone = KDTree(places).query(places, [2])[0][:, 0] > 7
    chosen = is_alone & ((places > 6) & (places < 93)).all(axis=1) & (found["peak"] > 2)
    # The finder also lists cosmic rays, whose light is all in two or four pixels.
    x, y = np.rint(places).astype(int).T
    chosen &= found["peak"] < 0.2 * 49 * uniform_filter(np.where(mask, 0, image), 7)[y, x]
    stars = Table(places, names=["x", "y"])

    epsf = EPSF.from_image(model, oversampling=1)
    settings = PhotometrySettings(position_error=None)
    options = {"read_noise": error, "gain": np.inf, "mask": mask, "settings": settings}
    ours = measure(image, stars, epsf, **options).filter(np.asarray(chosen))
    peer = PSFPhotometry(
        ImagePSF(model / model[29:50, 29:50].sum()),
        11,
        aperture_radius=3,
        local_bkg_estimator=LocalBackground(6, 10),
    )
    theirs = peer(
        np.where(mask, 0, image),
        error=np.where(mask, 1, error),
        mask=mask,
        init_params=stars[chosen],
    )

    ratio = ours["flux"].to_numpy() / theirs["flux_fit"]
    gaps = np.hypot(ours["x"].to_numpy() - theirs["x_fit"], ours["y"].to_numpy() - theirs["y_fit"])
    assert len(ratio) >= 9
    assert abs(np.median(ratio) - 1) < 0.01
    assert np.abs(ratio - 1).max() < 0.03
    assert gaps.max() < 0.03
