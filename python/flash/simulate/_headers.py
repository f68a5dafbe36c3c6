"""Keywords and tables as in flight files."""

from datetime import datetime, timedelta
from typing import Any

import numpy as np
from astropy.io import fits

from flash.simulate._clock import Clock, to_mjd
from flash.simulate._geometry import Pointing, Window
from flash.simulate._instrument import APERTURES, FRAME_TIME, SECONDS_PER_DAY
from flash.simulate._settings import SimulationSettings

PROGRAMME = "99999"
_BARYCENTRIC_SECONDS = 420.0
"""TDB at the barycentre less UTC, for M31 in December."""


def exposure_name(window: Window, pointing: Pointing) -> str:
    """The start of the names of an exposure's files."""
    return f"jw{PROGRAMME}001001_02101_{pointing.index + 1:05d}_{window.detector.lower()}"


def as_header(keywords: dict[str, Any]) -> fits.Header:
    """A header of these keywords, in order."""
    return fits.Header(list(keywords.items()))


def _iso(mjd: float) -> str:
    return (datetime(1858, 11, 17) + timedelta(days=mjd)).isoformat(timespec="milliseconds")


def window_keywords(window: Window) -> dict[str, Any]:
    """What science and reference files both say of the detector."""
    slow_axis = APERTURES[window.detector].slow_axis
    return {
        "TELESCOP": "JWST",
        "ORIGIN": "FLASH simulator",
        "SIMDATA": True,
        "INSTRUME": "NIRCAM",
        "DETECTOR": window.detector,
        "MODULE": window.detector[3],
        "CHANNEL": "LONG" if window.detector.endswith("LONG") else "SHORT",
        "SUBARRAY": window.subarray,
        "SUBSTRT1": window.x0 + 1,
        "SUBSTRT2": window.y0 + 1,
        "SUBSIZE1": window.size,
        "SUBSIZE2": window.size,
        "FASTAXIS": -slow_axis // 2,
        "SLOWAXIS": slow_axis,
    }


def readout_keywords(settings: SimulationSettings, window: Window) -> dict[str, Any]:
    """How one integration is clocked."""
    clock = Clock.of(settings)
    return {
        "READPATT": settings.readout,
        "NOUTPUTS": window.n_amplifiers,
        "NGROUPS": clock.n_groups,
        "NFRAMES": clock.n_frames,
        "FRMDIVSR": clock.n_frames,
        "GROUPGAP": clock.group_gap,
        "TFRAME": FRAME_TIME,
        "TGROUP": (clock.n_frames + clock.group_gap) * FRAME_TIME,
    }


def _time_keywords(clock: Clock, exposure: int) -> dict[str, Any]:
    start, middle, end = (
        to_mjd(clock.reset(exposure) + part * clock.exposure_time) for part in (0, 0.5, 1)
    )
    open_time = clock.integration_time - FRAME_TIME
    return {
        "TIMESYS": "UTC",
        "DATE-OBS": _iso(start)[:10],
        "TIME-OBS": _iso(start)[11:],
        "DATE-BEG": _iso(start),
        "DATE-END": _iso(end),
        "EXPSTART": start,
        "EXPMID": middle,
        "EXPEND": end,
        "NINTS": clock.n_integrations,
        "NRSTSTRT": 1,
        "NRESETS": 1,
        "DRPFRMS1": 0,
        "ZEROFRAM": False,
        "EFFINTTM": open_time,
        "EFFEXPTM": open_time * clock.n_integrations,
        "TMEASURE": float(np.ptp(clock.group_ages)) * clock.n_integrations,
        "DURATION": clock.exposure_time - FRAME_TIME,
        "BARTDELT": _BARYCENTRIC_SECONDS,
    }


def primary_keywords(
    settings: SimulationSettings, window: Window, pointing: Pointing
) -> dict[str, Any]:
    """The primary header that the _uncal and _cal files share."""
    return {
        **window_keywords(window),
        "TITLE": "Simulated field in the disc of M31",
        "OBS_ID": f"V{PROGRAMME}001001P0000000002101",
        "VISIT_ID": f"{PROGRAMME}001001",
        "PROGRAM": PROGRAMME,
        "OBSERVTN": "001",
        "VISIT": "001",
        "VISITGRP": "02",
        "SEQ_ID": "1",
        "ACT_ID": "01",
        "EXPOSURE": str(pointing.index + 1),
        "TSOVISIT": False,
        "TARGPROP": "M31-SIMULATED",
        "TARGNAME": "M31",
        "TARGTYPE": "FIXED",
        "TARG_RA": pointing.reported.ra,
        "TARG_DEC": pointing.reported.dec,
        "EXP_TYPE": "NRC_IMAGE",
        "FILTER": window.band,
        "PUPIL": "CLEAR",
        **readout_keywords(settings, window),
        **_time_keywords(Clock.of(settings), pointing.index),
        "PATTTYPE": "IMAGING",
        "PATT_NUM": pointing.index + 1,
        "NUMDTHPT": settings.n_dithers,
        "XOFFSET": -float(pointing.offset[0]),
        "YOFFSET": float(pointing.offset[1]),
    }


def integration_times(clock: Clock, exposure: int) -> fits.BinTableHDU:
    """The INT_TIMES extension."""
    numbers = np.arange(clock.n_integrations)
    resets = clock.reset(exposure) + numbers * clock.integration_time
    columns = [fits.Column("integration_number", "J", array=numbers + 1)]
    for scale, shift in (("MJD_UTC", 0.0), ("BJD_TDB", _BARYCENTRIC_SECONDS)):
        for name, part in (("start", 0), ("mid", 0.5), ("end", 1)):
            seconds = resets + shift + FRAME_TIME + part * (clock.integration_time - FRAME_TIME)
            days = to_mjd(0) + seconds / SECONDS_PER_DAY
            columns.append(fits.Column(f"int_{name}_{scale}", "D", unit="d", array=days))
    return fits.BinTableHDU.from_columns(columns, name="INT_TIMES")
