import numpy as np
import pytest
from astropy.io import fits

from flash._ramps.headers import read_exposure, read_readout
from flash._ramps.timing import difference_times, disagreements, integration_end, row_delays
from support.tiny_ramps import FRAME_TIME, START, header, write_uncal

PATTERNS = [(1, 0), (1, 1), (2, 0), (2, 3), (4, 1), (2, 8), (8, 2), (2, 18), (8, 12)]


def test_flight_headers_end_when_the_readout_says(shared_data):
    paths = [*(shared_data / "nircam").glob("jw01075*"), *(shared_data / "nircam").glob("ngc346*")]
    assert len(paths) == 4
    for path in paths:
        cards = fits.getheader(path)
        readout = read_readout(cards)
        end = integration_end(cards["EXPSTART"], readout, 0)
        assert (end - cards["EXPEND"]) * 86400 == pytest.approx(0, abs=0.002)
        assert disagreements(readout, cards, None) == []
        assert readout.group_time == pytest.approx(cards["TGROUP"])
        assert (row_delays(readout, 2048)[0] == 0) == (cards["SLOWAXIS"] > 0)


@pytest.mark.parametrize(("n_frames", "gap"), PATTERNS)
def test_times_match_a_clock_ticked_frame_by_frame(n_frames, gap):
    readout = read_readout(header(NFRAMES=n_frames, GROUPGAP=gap, NGROUPS=5, NINTS=3))
    frame = 0
    for integration in range(3):
        frame += 1
        groups = []
        for group in range(5):
            frame += gap if group else 0
            groups.append(np.mean(range(frame, frame + n_frames)))
            frame += n_frames
        expected = FRAME_TIME * (np.array(groups[1:]) + groups[:-1]) / 2
        seconds = (difference_times(START, readout, integration) - START) * 86400
        np.testing.assert_allclose(seconds, expected, atol=1e-5)


@pytest.mark.parametrize(
    ("dithers", "groups", "ints", "total"), [(16, 7, 1, 2233.248), (8, 5, 2, 1631.989)]
)
def test_the_papers_elapsed_times(dithers, groups, ints, total):
    readout = read_readout(header(GROUPGAP=1, NGROUPS=groups, NINTS=ints))
    duration = (integration_end(START, readout, ints - 1) - START) * 86400 - FRAME_TIME
    assert dithers * duration == pytest.approx(total, abs=0.002)


def test_rows_are_read_against_the_slow_axis_too():
    delays = row_delays(read_readout(header(SLOWAXIS=-2)), 4) * 86400 / FRAME_TIME
    np.testing.assert_allclose(delays, [0.75, 0.5, 0.25, 0])


def int_times(end, barycentric):
    columns = [("integration_number", "i4"), ("int_end_MJD_UTC", "f8"), ("int_end_BJD_TDB", "f8")]
    return fits.BinTableHDU(np.array([(1, end, barycentric)], columns), name="INT_TIMES")


END = START + 5 * FRAME_TIME / 86400


@pytest.mark.parametrize(
    ("table", "expend", "warning"),
    [
        (int_times(END, END + 0.003), END, None),
        (int_times(END, 0), END, "barycentric times in INT_TIMES are zero"),
        (int_times(END + 0.01, END + 0.01), END, "INT_TIMES is up to 864 s"),
        (int_times(END, END), END + 0.001, "EXPEND is +86.4 s"),
    ],
)
def test_disagreeing_tables_warn_and_change_no_time(tmp_path, caplog, table, expend, warning):
    partial_groups = fits.BinTableHDU(np.zeros(1, [("group_number", "i2")]), name="GROUP")
    path = write_uncal(tmp_path, extensions=[partial_groups, table], EXPEND=expend)
    exposure = read_exposure(path, path)
    first = difference_times(exposure.start, exposure.readout, 0)[0]
    assert (first - START) * 86400 == pytest.approx(1.5 * FRAME_TIME)
    assert [warning in message for message in caplog.messages] == ([True] if warning else [])
