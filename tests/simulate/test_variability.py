import numpy as np
import pytest
from scipy.integrate import quad

from flash.simulate import Event
from flash.simulate._variability import excess, excess_seconds, lensing_excess
from support.lensing import KNOWN


@pytest.mark.parametrize(("u", "rho", "expected"), [*KNOWN, (1, 0, 3 / 5**0.5 - 1)])
def test_magnification(u, rho, expected):
    assert lensing_excess(np.array([u]), rho)[0] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    "event",
    [
        Event(time=8, timescale=20, rho=2, u_0=0.5),
        Event(time=8, timescale=0.05, rho=0.3),
        Event(time=8, timescale=0.2, rho=30, u_0=10),
        Event(kind="flare", time=8, timescale=3),
        Event(kind="dip", time=8, timescale=30),
        Event(kind="variable", time=8, timescale=100),
    ],
)
def test_light_is_integrated_over_the_frame(event):
    def curve(seconds):
        return excess(event, "F277W", np.array([seconds]))[0]

    expected = quad(curve, 0, 21, points=[7, 8, 9], limit=200)[0]
    found = excess_seconds(event, "F277W", np.array([0.0, 21.0]))[1]
    assert found == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(("kind", "ratio"), [("lens", 1), ("dip", 1), ("flare", 0.5)])
def test_only_some_kinds_change_colour(kind, ratio):
    event = Event(kind=kind, time=0, timescale=10)
    short, long = (excess(event, band, np.zeros(1))[0] for band in ("F150W", "F277W"))
    assert long / short == pytest.approx(ratio)
    assert (short < 0) == (kind == "dip")
