import numpy as np
import polars as pl
import pytest

from flash.lensing import wave_magnification
from flash.limits import LimitSettings
from flash.limits._hosts import PHOTON_NOISE, as_hosts
from flash.limits._injection import add_events, detect, inject
from flash.limits._limit import injection_curves
from flash.limits._optics import event_excess
from flash.search import SearchSettings
from support import halo
from support.injections import (
    EXPOSURE,
    RADIUS,
    NoNoise,
    drawn_events,
    experiment,
    flat_star,
    plain_events,
)
from support.lightcurves import DAY, START, Stars, disc_excess


def event(t_0=100.0, t_e=30.0, start=60000, **changes):
    values = {"star_id": 0, "t_0": start + t_0 / DAY, "t_E": t_e / DAY, "u_0": 0.5, "rho": 2.0}
    return values | {"mass": np.inf} | changes


def injected(block, events, rng=NoNoise, **limits):
    own = experiment(**limits)
    return add_events(as_hosts(block, own), pl.DataFrame(events), own, rng)


def assert_agree(ours, plain, largest_error):
    error = np.hypot(ours[1], plain[1])
    assert error < largest_error * plain[0]
    assert abs(ours[0] - plain[0]) < 3.5 * error


def test_shared_events_stand_for_the_lenses_of_each_mass():
    masses = [1e-9, 2e-8, 1e-6]
    for mass, ours in zip(masses, drawn_events(masses, 6000, 0), strict=True):
        assert_agree(ours, plain_events(mass, 70_000, 1), 0.07)


def test_events_in_wave_optics_stand_for_their_lenses():
    assert_agree(*drawn_events([1e-10], 1500, 0), plain_events(1e-10, 30_000, 1, wave=True), 0.17)


def test_the_radius_error_is_drawn():
    # Light lenses are seen on a volume that goes as R⁻³, so a lognormal R adds exp(4.5 σ²) or so.
    sure, unsure = (
        drawn_events([1e-10], 4000, 2, {"radius_err": error * RADIUS}, wave_optics=False)[0][0]
        for error in (0.0, 0.5)
    )
    assert 1.5 < unsure / sure < 4


def test_the_signal_is_the_mean_over_each_exposure_of_the_stars_own_light():
    times = EXPOSURE * np.arange(12)
    within = times[:, None] + EXPOSURE * np.linspace(-0.495, 0.495, 100)
    plain = disc_excess(np.hypot(0.5, (within - 100) / 8), 2.0).mean(axis=1)
    copy = injected(flat_star(times), [event(t_e=8.0)], source_fraction=0.6)
    np.testing.assert_allclose(copy["flux"] - 1000, 600 * plain, atol=0.3)
    np.testing.assert_allclose(copy["flux_err"] ** 2, 900 + PHOTON_NOISE * 600 * plain, atol=1)


def test_errors_follow_the_ramps_mean_except_at_a_point_that_stands_out():
    star = flat_star(EXPOSURE * np.arange(12), ramp=np.arange(12) // 6)
    copy = injected(star, [event(t_e=8.0)])
    extra = copy["flux"].to_numpy() - 1000
    counted = extra.reshape(2, 6).mean(axis=1).repeat(6)
    counted[extra.argmax()] = extra.max()
    np.testing.assert_allclose(copy["flux_err"] ** 2, 900 + PHOTON_NOISE * counted, atol=1)


def test_longer_exposures_gain_more_electrons_and_flags_stay():
    lengths = np.repeat([10.0, 40.0], [8, 4])
    columns = {"exptime": lengths, "flux": 50 * lengths, "step": range(12), "flags": [0, 4] * 6}
    copy = injected(flat_star(40.0 * np.arange(12), **columns), [event(t_e=1e7)])
    gain = (copy["flux"] / (50 * lengths) - 1).gather_every(2)
    np.testing.assert_allclose(gain, disc_excess(0.5, 2.0), rtol=1e-3)
    assert copy["flags"].to_list() == columns["flags"]


def test_added_photons_bring_their_noise():
    flux = injected(flat_star(), [event(t_e=1e7)] * 200, np.random.default_rng(0))["flux"]
    assert flux.var() == pytest.approx(PHOTON_NOISE * (flux.mean() - 1000), rel=0.1)


def test_diffraction_and_limb_darkening_reach_the_light_curves():
    own, times = event(mass=3e-11, t_e=1e7), np.array([60000.0])
    for band, edges in (("F150W", (1.32, 1.68)), ("F277W", (2.44, 3.10))):
        plain = wave_magnification(0.5, 2.0, np.linspace(*halo.w_range(3e-11, *edges), 9)).mean()
        flux = injected(flat_star(band=band), [own])["flux"]
        np.testing.assert_allclose(flux / 1000, plain, rtol=2e-3)
        assert 1 + event_excess(own, band, times, LimitSettings()) == pytest.approx(plain, rel=2e-3)
    peaks = [injected(flat_star(), [event()], limb_darkening=a)["flux"].max() for a in (0, 0.6)]
    assert peaks[1] - 1000 > 1.05 * (peaks[0] - 1000)


def test_the_colour_check_keeps_what_diffraction_makes_chromatic():
    block = Stars.typical(20, brightness=30).observe()
    times = 140 + 198.84 * np.arange(20) % 2500 - 70
    events = [
        event(t_0, 15.0, START, star_id=star, mass=5e-12, rho=1.5) for star, t_0 in enumerate(times)
    ]
    blue, red = (
        event_excess(events[0], b, np.array([events[0]["t_0"]]), LimitSettings())
        for b in ("F150W", "F277W")
    )
    assert red < 0.6 * blue
    kept, grey_only = (
        detect(block, pl.DataFrame(events), experiment(SearchSettings(**changes)), seed=0)
        for changes in ({}, {"diffraction_time": 0.0, "colour_tolerance": 0.0})
    )
    assert (grey_only["rejected_by"] == "colour").sum() >= 10
    assert "colour" not in kept["rejected_by"]
    assert kept["detected"].sum() >= 10


def test_verdicts_come_from_the_search():
    block = Stars.typical(3, brightness=3).observe()
    block = block.with_columns(flags=pl.when(star_id=2).then(1).otherwise(0))
    events = [event(1500.0, 90.0, START, star_id=star, rho=1.0) for star in range(3)]
    events[1]["u_0"] = 30.0
    found = detect(block, pl.DataFrame(events), experiment(), seed=0)
    assert found["detected", "rejected_by"].rows() == [(True, None), *[(False, "threshold")] * 2]


def test_a_block_with_nothing_to_inject_into():
    block, nodes = flat_star(flags=1), np.array([1e-11, 1e-9])
    for stars in ({"star_id": [0], "radius": [5.0]}, {"star_id": [7], "radius": [5.0]}):
        events, sums = inject(block, pl.DataFrame(stars), nodes, 100, experiment())
        assert events.is_empty()
        assert injection_curves(sums, nodes, LimitSettings())["expected"].sum() == 0


def test_the_corrected_estimate_is_unbiased_and_knows_its_error(monkeypatch):
    def by_strength(hosts, events, *_):
        return events.with_columns(detected=pl.col("snr") > 12)

    monkeypatch.setattr("flash.limits._injection.verdicts", by_strength)
    population, nodes = Stars.population(30, pointings=3), np.array([3e-9, 1e-8])
    block, stars = population.observe(), pl.DataFrame({"star_id": range(30), "radius": 12.0})

    def estimate(count, seed):
        own = experiment(seed=seed)
        curves = injection_curves(inject(block, stars, nodes, count, own)[1], nodes, own.limits)
        return curves["expected", "expected_err"].row(0)

    truth, error = estimate(6000, 99)
    values, errors = np.transpose([estimate(200, seed) for seed in range(30)])
    assert abs(values.mean() - truth) < 3.5 * np.hypot(error, values.std() / 30**0.5)
    assert 0.6 < values.std() / np.sqrt(np.mean(errors**2)) < 1.4
