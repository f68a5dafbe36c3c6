"""Accuracy of the photometry on simulated ramps, by default and with the paper's settings.

    python benches/study_photometry.py [FOLDER]

Simulations and runs are kept in FOLDER, if one is given, and reused.
"""

import sys
import tempfile
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl
from astropy.io import fits
from scipy.spatial import KDTree

import flash
from flash.lensing import magnification
from flash.simulate import SimulationSettings, simulate

PRESETS = ("default", "paper")
BANDS = {"F150W": "nrcb1", "F277W": "nrcblong"}
BINS = [300, 1000, 3000, 10_000, 30_000, 100_000, np.inf]
CROWDED = SimulationSettings(size=1024, n_dithers=8, flawed=True, n_events=200, seed=1)
# The rates rise and fall along the grid, so that no star has a far brighter one beside it.
RATES = np.geomspace(15, 12_000, 100)[np.r_[0:100, 99:-1:-1]]
STAR = ("star_id", "band")
READ_NOISE = 16.0


def nmad(column):
    return 1.4826 * (column - column.median()).abs().median()


def on_plane(table, origin):
    """Arcsec east and north of `origin`."""
    offsets = (table.select("ra", "dec").to_numpy() - origin) * 3600
    return offsets * [np.cos(np.radians(origin[1])), 1]


@dataclass
class Reduction:
    simulation: Path
    run: Path

    @cached_property
    def stars(self):
        """The catalogue, with the truth of the star at each place."""
        truth = pl.read_parquet(self.simulation / "truth.parquet").filter(pl.col("kind") != "faint")
        found = pl.read_parquet(self.run / "catalog.parquet")
        origin = np.array(truth.select("ra", "dec").row(0))
        places, true_places = on_plane(found, origin), on_plane(truth, origin)
        gaps, rows = KDTree(true_places).query(places)
        # An event also belongs to the catalogued star in which its own is blended.
        events = KDTree(true_places[truth["event"].is_not_null().to_numpy()])
        matched = (
            truth[rows]
            .rename({"star_id": "true_id"})
            .with_columns(
                star_id=found["star_id"],
                east=places[:, 0],
                north=places[:, 1],
                from_event=events.query(places)[0],
                from_other=KDTree(true_places).query(true_places[rows], [2])[0][:, 0],
            )
        )
        return matched.filter(gaps < 0.03)

    @cached_property
    def points(self):
        """Recalibrated measurements, with the median of each star's good ones as `level`."""
        points = pl.read_parquet(self.run / "lightcurves" / "*.parquet").join(self.stars, "star_id")
        good = pl.col("flux").filter(pl.col("flags") == 0)
        rate = pl.when(band="F150W").then("f150w_rate").otherwise("f277w_rate")
        return points.with_columns(
            level=good.median().over(STAR),
            count=good.len().over(STAR),
            true_flux=rate * pl.col("exptime"),
        )

    @cached_property
    def steady(self):
        """Good points of constant stars, with pulls from the mean of the star's other points."""
        points = self.points.filter(pl.col("from_event") > 0.09, pl.col("count") >= 18, flags=0)
        weight = pl.col("flux_err").cast(pl.Float64) ** -2
        weight = weight * ((pl.col("flux") - pl.col("level")).abs() < 5 * pl.col("flux_err"))
        mean = (pl.col("flux") * weight).sum().over(STAR) / weight.sum().over(STAR)
        return points.with_columns(
            pull=(pl.col("flux") - mean) / pl.col("flux_err"), change=pl.col("flux") / mean - 1
        )


def grids(band):
    """Stars 32 pixels apart, on a flawed detector and on a perfect one."""
    scale = 1 if band == "F150W" else 2
    grid = {
        "detectors": (BANDS[band].upper(),),
        "size": 640,
        "n_integrations": 3,
        "grid_rates": tuple((scale * RATES).tolist()),
        "grid_spacing": scale,
        "n_events": 0,
    }
    return {
        f"isolated-{band}": SimulationSettings(**grid, flawed=True, without=("faint_stars",)),
        f"perfect-{band}": SimulationSettings.perfect(**grid, seed=3),
    }


def reduce(folder, name, settings, preset):
    simulation, run = folder / name, folder / f"{name}-{preset}"
    if not (simulation / "truth.parquet").exists():
        simulate(simulation, settings)
    options = {"refs": simulation / "refs", "align": simulation / "align.ecsv", "jobs": 1}
    flash.run(simulation / "data", run, preset=preset, until="recalibrate", **options)
    return Reduction(simulation, run)


def by_flux(points, statistic, bins=BINS, least=1000):
    """The statistic in each bin of flux, as text."""
    cells = []
    for low, high in pairwise(bins):
        chosen = points.filter(pl.col("level").is_between(low, high))
        cells.append(f"{chosen.select(statistic).item():.3f}" if len(chosen) >= least else "–")
    return " ".join(cells)


def true_psf(reduction, band):
    with fits.open(reduction.simulation / "truth" / f"{BANDS[band]}.fits") as hdus:
        return hdus["PSF"].data.astype(float), hdus["BLURRED_PSF"].data.astype(float)


def over_bound(reduction, band, blur):
    """Standard deviation over the Cramér–Rao bound: known position and sky, white noise."""
    points = reduction.steady.filter(band=band)
    sharp, blurred = true_psf(reduction, band)
    psf = (1 - blur) * sharp + blur * blurred
    phases = np.array([psf[j::4, i::4][38:58, 38:58].ravel() for j in range(4) for i in range(4)])
    fluxes = np.geomspace(100, 1e6, 40)
    variance = READ_NOISE**2 + points["sky"].median() + fluxes[:, None, None] * phases
    bounds = np.sqrt((1 / (phases**2 / variance).sum(axis=2)).mean(axis=1)) / fluxes
    bound = np.exp(np.interp(np.log(points["true_flux"]), np.log(fluxes), np.log(bounds)))
    points = points.with_columns(ratio=pl.col("change") / bound)
    return by_flux(points, pl.col("ratio").std())


def biases(reduction, band):
    """The range, in per cent, of measured over true flux between bins of flux and of phase."""
    points = reduction.points.filter(pl.col("true_flux") < 1e5, band=band, flags=0)
    points = points.with_columns(
        ratio=pl.col("flux") / pl.col("correction") / pl.col("true_flux"),
        weight=1 / ((pl.col("flux_err").median().over(STAR) / pl.col("true_flux")) ** 2 + 1e-4),
    )
    mean = (pl.col("ratio") * pl.col("weight")).sum() / pl.col("weight").sum()
    cells = {
        "flux": [(pl.col("true_flux") / 300).log10().mul(2).floor()],
        "phase": [((pl.col(axis) + 0.125) % 1 * 4).floor() for axis in "xy"],
    }
    ranges = [points.group_by(keys).agg(mean)["ratio"].to_numpy() for keys in cells.values()]
    return " / ".join(f"{100 * np.ptp(means) / means.mean():.2f}%" for means in ranges)


def magnitude_error(reduction, band):
    table = pl.read_parquet(reduction.run / "magnitudes.parquet").join(reduction.stars, "star_id")
    column = f"{band.lower()}_ab"
    return f"{(table[column] - table[f'{column}_right']).median():+.3f}"


def with_excess(points):
    """Add the true A − 1 of each row's event, averaged over the difference."""
    t_0, t_e, u_0, rho = (points[name].to_numpy()[:, None] for name in ("t_0", "t_E", "u_0", "rho"))
    spread = points["exptime"].to_numpy()[:, None] / 86400 * (np.arange(16) - 7.5) / 16
    u = np.hypot(u_0, (points["time"].to_numpy()[:, None] + spread - t_0) / t_e)
    return points.with_columns(excess=(magnification(u, rho) - 1).mean(axis=1))


def slope(points, signal):
    """The common factor on `signal` in the fluxes, each light curve having its own level."""
    weight = pl.col("flux_err").median().over(STAR) ** -2 / (1 + pl.col("excess"))
    points = points.with_columns(signal=signal, weight=weight)
    x, w = pl.col("signal"), pl.col("weight")
    x = x - (x * w).sum().over(STAR) / w.sum().over(STAR)
    pull, total = points.select(a=(w * x * pl.col("flux")).sum(), b=(w * x * x).sum()).row(0)
    return (pull / total, total**-0.5) if total else (np.nan, np.nan)


def events(reduction, band):
    """Recovered over true amplitude, and the share of an event that its neighbours show."""
    points = reduction.points.filter(pl.col("count") >= 18, band=band)
    good, apart = pl.col("flags") == 0, pl.col("from_other") > 0.12
    baseline = pl.col("flux").filter(good).sum() / (1 + pl.col("excess")).filter(good).sum()
    every = with_excess(points.filter(event="lens"))
    every = every.with_columns(signal=baseline.over(STAR) * pl.col("excess"))
    lensed = every.filter(apart)
    amplitudes = {
        name: "{:.3f} ± {:.3f}".format(*slope(chosen.filter(good), pl.col("signal")))
        for name, chosen in {
            "Event amplitude, measured over true": every,
            "The same, with no other star within 0.12″": lensed,
            "The same, with one": every.filter(~apart),
        }.items()
    }
    sources = with_excess(points.filter(event="lens")).select(
        "ramp", "step", "east", "north", "excess", signal=pl.col("excess") * pl.col("level")
    )
    near = points.filter(pl.col("from_event").is_between(0.05, 0.25), flags=0)
    near = near.join(sources, ["ramp", "step"])
    gap = sum((pl.col(axis) - pl.col(f"{axis}_right")) ** 2 for axis in ("east", "north")).sqrt()
    near = near.filter((gap - pl.col("from_event")).abs() < 0.02).with_columns(excess=0)
    leak, leak_error = slope(near, pl.col("signal"))
    peak = lensed.filter(pl.col("signal") > 5 * pl.col("flux_err"))
    shape_flags = flash.photometry.Flag.COSMIC_RAY | flash.photometry.Flag.POOR_FIT
    return {
        **amplitudes,
        "Event seen in neighbours within 0.25″": (
            f"{leak:+.2%} ± {leak_error:.2%}" if len(near) else "–"
        ),
        "Event points above 5σ flagged for their shape": (
            f"{(peak['flags'] & shape_flags.value != 0).sum()} of {len(peak)}"
        ),
    }


def figures(folder, preset, band):
    simulations = {"crowded": CROWDED} | grids(band)
    crowded, isolated, perfect = (reduce(folder, *each, preset) for each in simulations.items())
    typical = crowded.points.filter((0.9 * pl.col("true_flux")).is_between(350, 450), band=band)
    steady = crowded.steady.filter(band=band)
    outliers = (steady["pull"].abs() > 5).sum()
    pulls = nmad(pl.col("pull"))
    return {
        "NMAD of pulls, crowded": by_flux(steady, pulls),
        "NMAD of pulls, isolated": by_flux(isolated.steady.filter(band=band), pulls),
        # The simulated blur grows from 0 to 1 over the detector, and is 0.4 on average.
        "Scatter over the bound, flawed": over_bound(isolated, band, 0.4),
        "Scatter over the bound, perfect": over_bound(perfect, band, 0),
        "Bias across flux / phase, perfect": biases(perfect, band),
        "AB magnitude less the truth, perfect": magnitude_error(perfect, band),
        "Kept at 400 e⁻": f"{(typical['flags'] == 0).mean():.1%}",
        "Good points beyond 5σ, in 10,000": (
            f"{1e4 * outliers / len(steady):.2f} ({outliers} of {len(steady):,})"
        ),
        **events(crowded, band),
    }


def main(folder):
    print("Bins of flux begin at", ", ".join(f"{edge:,}" for edge in BINS[:-1]), "e⁻.")
    for band in BANDS:
        columns = [figures(folder, preset, band) for preset in PRESETS]
        print(f"\n| {band} | " + " | ".join(PRESETS) + " |\n|" + "---|" * (1 + len(PRESETS)))
        for name in columns[0]:
            print(f"| {name} | " + " | ".join(column[name] for column in columns) + " |")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if len(sys.argv) > 1 else scratch))
