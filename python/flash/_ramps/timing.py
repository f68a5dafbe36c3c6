"""When each group was read, from the header's keywords."""

import numpy as np
from astropy.io import fits

from flash._arrays import Float64
from flash._constants import SECONDS_PER_DAY
from flash._ramps.exposure import Readout

# Light crosses the orbit of L2 in 510 s, and TDB is 69 s ahead of UTC.
_LARGEST_BARYCENTRIC_SECONDS = 600.0


def _frames_in_integration(readout: Readout) -> int:
    return readout.n_groups * readout.n_frames + (readout.n_groups - 1) * readout.group_gap


def _frames_before(readout: Readout, integration: int) -> int:
    # EXPSTART is the start of the reset frame that precedes the first integration.
    return 1 + integration * (_frames_in_integration(readout) + readout.n_resets)


def difference_times(start: float, readout: Readout, integration: int) -> Float64:
    """MJD of the middle of each difference, (n_groups - 1,), for the first row that is read.

    `integration` counts from 0 over the whole exposure, not over a segment.
    """
    middles = np.arange(readout.n_groups - 1) + 0.5
    frames = (
        _frames_before(readout, integration)
        + middles * (readout.n_frames + readout.group_gap)
        + (readout.n_frames - 1) / 2
    )
    return np.asarray(start + frames * readout.frame_time / SECONDS_PER_DAY)


def row_delays(readout: Readout, n_rows: int) -> Float64:
    """Days by which each row, (n_rows,), is read after the first."""
    order = np.arange(n_rows) if readout.rows_ascend else np.arange(n_rows)[::-1]
    return order / n_rows * readout.frame_time / SECONDS_PER_DAY


def integration_end(start: float, readout: Readout, integration: int) -> float:
    """MJD at which the last row of the last group has been read."""
    frames = _frames_before(readout, integration) + _frames_in_integration(readout)
    return start + frames * readout.frame_time / SECONDS_PER_DAY


def disagreements(readout: Readout, header: fits.Header, table: fits.FITS_rec | None) -> list[str]:
    """How a file's EXPEND and its INT_TIMES `table` contradict the keywords that give our times."""
    start = float(header["EXPSTART"])
    found = []
    if isinstance(header.get("EXPEND"), float):
        end = integration_end(start, readout, int(header["NINTS"]) - 1)
        seconds = (header["EXPEND"] - end) * SECONDS_PER_DAY
        if abs(seconds) > max(readout.frame_time / 2, 0.05):
            found.append(f"EXPEND is {seconds:+.1f} s from the end that the readout implies")
    if table is not None and len(table):
        found += _table_disagreements(start, readout, table)
    return found


def _table_disagreements(start: float, readout: Readout, table: fits.FITS_rec) -> list[str]:
    try:
        numbers, utc = table["integration_number"], table["int_end_MJD_UTC"]
        barycentric = table["int_end_BJD_TDB"]
    except KeyError:
        return ["INT_TIMES lacks its usual columns"]
    ends = np.array([integration_end(start, readout, int(number) - 1) for number in numbers])
    seconds = np.abs(utc - ends).max() * SECONDS_PER_DAY
    shifts = (barycentric - utc) * SECONDS_PER_DAY
    # The correction drifts by at most v/c = 1e-4 of the time that passes.
    drift = 1 + 2e-4 * np.ptp(ends) * SECONDS_PER_DAY
    found = []
    if not seconds <= max(1.05 * readout.frame_time, 0.05):
        found.append(f"INT_TIMES is up to {seconds:.3g} s from the times that the readout implies")
    if not (np.abs(shifts).max() < _LARGEST_BARYCENTRIC_SECONDS and np.ptp(shifts) < drift):
        found.append("the barycentric times in INT_TIMES are zero or inconsistent")
    return found
