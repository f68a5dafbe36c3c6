"""What the recalibration removes and what it keeps, by default and with the paper's settings.

    python benches/study_recalibration.py pixels|tables|scale [FOLDER]

Simulations and runs are kept in FOLDER, if one is given, and reused.
"""

import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import polars as pl
from astropy.io import fits
from scipy.spatial import KDTree

import flash
from flash._recalibrate.runs import Runs, average
from flash._recalibrate.settings import RecalibrateSettings
from flash.lensing import magnification
from flash.simulate import SimulationSettings, simulate

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.measurements import Survey, between_dithers, flat_error, overcorrection, wiggles

PRESETS = {"default": RecalibrateSettings(), "paper": RecalibrateSettings.paper()}
FIELD = {"size": 768, "n_dithers": 8, "dither_size": 12.0, "seed": 4}
SIMULATIONS = {
    "flawed": SimulationSettings(**FIELD, flawed=True, n_events=30),
    "perfect": SimulationSettings.perfect(**FIELD, n_events=0),
}
STAR = ("star_id", "band")
MEASURED = pl.col("flux") / pl.col("correction")


def reduce(folder, name, preset):
    """The good points of the stars that the simulation knows, with their truth."""
    simulation = folder / name
    if not (simulation / "truth.parquet").exists():
        simulate(simulation, SIMULATIONS[name])
    options = {"refs": simulation / "refs", "align": simulation / "align.ecsv", "jobs": 1}
    out = folder / f"{name}-{preset}"
    run = flash.run(simulation / "data", out, preset=preset, until="recalibrate", **options)
    truth = pl.read_parquet(simulation / "truth.parquet").filter(pl.col("kind") != "faint")
    gaps, rows = KDTree(truth["ra", "dec"]).query(run.stars["ra", "dec"])
    stars = truth[rows].with_columns(run.stars["star_id"]).filter(gaps < 0.03 / 3600)
    points = (
        run.lightcurves().filter(flags=0).collect().join(stars, "star_id", maintain_order="left")
    )
    return points.with_columns(level=pl.col("flux").median().over(STAR))


def flat_left(points, truth):
    """The RMS between dithers of the true flat error, before and after correction."""
    with fits.open(truth) as hdus:
        flat, header = hdus["FLAT_ERROR"].data, hdus[0].header
        y, x = (points[c].round().cast(int) - header[f"SUBSTRT{n}"] + 1 for n, c in ("2y", "1x"))
        error = pl.Series(flat[y.clip(0, len(flat) - 1), x.clip(0, len(flat) - 1)].astype(float))
    points = points.with_columns(measured=error, flux=error * points["correction"])
    return before_and_after(between_dithers(points, "measured"), between_dithers(points))


def bright_scatter(points):
    """The NMAD between the dithers of bright constant stars, and what their noise explains."""
    points = points.filter(pl.col("level") > 10_000, pl.col("event").is_null())
    runs, found = Runs(points, (*STAR, "pointing")), []
    for flux in (MEASURED, pl.col("flux")):
        level = average(points.with_columns(flux=flux), runs)
        visits = points[runs.first].with_columns(rate=level.mean, error=level.error / level.mean)
        count = pl.len().over(STAR)
        change = (pl.col("rate") / pl.col("rate").mean().over(STAR) - 1) * (
            count / (count - 1)
        ).sqrt()
        found.append(1.4826 * visits.filter(count > 2).select(change.abs().median()).item())
    return f"{before_and_after(*found)} (noise {visits['error'].median():.2%})"


def amplitude_kept(points):
    """The common factor on the true excess, each light curve having its own baseline."""
    points = points.filter(event="lens")
    t_0, t_e, u_0, rho, mjd = points["t_0", "t_E", "u_0", "rho", "time"].to_numpy().T[..., None]
    spread = points["exptime"].to_numpy()[:, None] / 86400 * (np.arange(16) - 7.5) / 16
    excess = magnification(np.hypot(u_0, (mjd + spread - t_0) / t_e), rho).mean(axis=1) - 1
    baseline = pl.col("flux").sum() / (1 + pl.col("excess")).sum()
    points = points.with_columns(excess=excess).with_columns(base=baseline.over(STAR))
    signal = pl.col("base") * (pl.col("excess") - pl.col("excess").mean().over(STAR))
    weight = pl.col("flux_err").median().over(STAR) ** -2
    slope = (weight * signal * pl.col("flux")).sum() / (weight * signal**2).sum()
    error = (weight * signal**2).sum() ** -0.5
    return "{:.3f} ± {:.3f}".format(*points.select(a=slope, b=error).row(0))


def before_and_after(before, after):
    return f"{before:.2%} → {after:.2%}"


def changes(points):
    change = points["correction"] - 1
    return f"{(change**2).mean() ** 0.5:.2%} / {change.abs().max():.2%}"


def from_pixels(folder, preset):
    flawed, perfect = (reduce(folder, name, preset) for name in SIMULATIONS)
    rows = {}
    for (band, detector), points in (
        flawed.sort("band", maintain_order=True)
        .partition_by("band", "detector", as_dict=True)
        .items()
    ):
        truth = folder / "flawed" / "truth" / f"{detector.lower()}.fits"
        rows |= {
            f"{band}: flat error between dithers, RMS": flat_left(points, truth),
            f"{band}: stars over 10,000 e⁻ between dithers, NMAD": bright_scatter(points),
            f"{band}: event amplitude over the truth": " → ".join(
                amplitude_kept(points.with_columns(flux=flux)) for flux in (MEASURED, "flux")
            ),
            f"{band}: change on a perfect detector, RMS / largest": changes(
                perfect.filter(band=band)
            ),
        }
    return rows


def from_tables(folder, preset):
    def corrected(name, **survey):
        survey = Survey(**survey).write(folder / name)
        return survey.without_noise(survey.recalibrate(PRESETS[preset]).points)

    def between(points):
        return before_and_after(between_dithers(points, "measured"), between_dithers(points))

    def within(points):
        flux = pl.col("measured", "flux")
        bright = points.filter(pl.col("measured") > 10_000)
        return before_and_after(
            *bright.select((flux / flux.mean().over("star_id", "ramp")).std()).row(0)
        )

    small = {"n_stars": 40, "n_dithers": 4, "dither": 250}
    steps = corrected("gains", gains={"NRCALONG": 1.03, "NRCBLONG": 0.97})
    shared = steps.filter(pl.col("detector").n_unique().over("star_id") == 2)
    return {
        "4% flat error, between dithers": between(corrected("flat", flat=flat_error)),
        "The same with 40 stars": between(corrected("small", flat=flat_error, **small)),
        "6% step, stars on both detectors": between(shared),
        "Wiggles, within ramps over 10,000 e⁻": within(corrected("wiggles", reading=wiggles)),
        "Over-correction, likewise": within(corrected("over", reading=overcorrection)),
        "Perfect detector, RMS / largest change": changes(corrected("perfect")),
        "Perfect, with 40 stars": changes(corrected("few", **small)),
    }


def cost(folder, n_stars, n_dithers):
    survey = Survey(n_stars=n_stars, n_dithers=n_dithers, flat=flat_error, reading=wiggles)
    survey.write(Path(tempfile.mkdtemp(dir=folder)))
    start = time.process_time()
    result = survey.recalibrate()
    seconds, memory = time.process_time() - start, result.context.cost.peak_worker_bytes
    rows = result.summary["n_measurements"]
    return f"| {n_stars:,} | {n_dithers:,} | {rows:,} | {seconds:.1f} | {memory / 1e9:.2f} |"


def scale(folder):
    print("| Stars | Files | Measurements | CPU seconds | Peak GB |\n|---|---|---|---|---|")
    for size in [(10_000, 16), (100_000, 16), (200, 520), (200, 5200)]:
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            print(fresh.submit(cost, folder, *size).result(), flush=True)


def main(study, folder):
    if study == "scale":
        return scale(folder)
    measure = {"pixels": from_pixels, "tables": from_tables}[study]
    columns = [measure(folder, preset) for preset in PRESETS]
    print("| | " + " | ".join(PRESETS) + " |\n|---|---|---|")
    for name in columns[0]:
        print(f"| {name} | " + " | ".join(column[name] for column in columns) + " |")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], Path(sys.argv[2] if len(sys.argv) > 2 else scratch))
