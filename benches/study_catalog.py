"""Completeness, purity and astrometry of the catalogue against the simulator's truth.

python benches/study_catalog.py [SIMULATION]
"""

import sys
import tempfile
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl
from scipy.spatial import KDTree

import flash
from flash._catalog.plane import Plane, pairs
from flash.simulate import SimulationSettings, simulate

PIXEL = 0.031
BINS = [0, 22, 23, 24, 25, 26, 27]


def nearest(table, others):
    """Arcsec from each row of `table` to the nearest of `others`."""
    plane = Plane(table["ra"][0], table["dec"][0])
    mine, theirs = (pairs(plane.project(t["ra"], t["dec"])) for t in (table, others))
    return KDTree(theirs).query(mine)[0]


def position_errors(simulation, run, stars):
    """Median pixels between the listed and true positions of `stars`, in each channel."""
    true = pl.read_parquet(simulation / "truth" / "positions.parquet")
    true = true.filter(pl.col("inside"), pl.col("star_id").is_in(stars["star_id"].implode()))
    errors = {False: [], True: []}
    for (name,), rows in true.group_by("exposure"):
        listed = pl.read_parquet(run / "positions" / f"{name}.parquet").select("x", "y")
        errors["long" in name] += list(KDTree(listed).query(rows.select("x", "y"))[0])
    return np.median(errors[False]), np.median(errors[True])


def measure(simulation, run):
    found = pl.read_parquet(run / "catalog.parquet")
    truth = pl.read_parquet(simulation / "truth.parquet")
    in_view = truth.filter("in_view")
    in_view = in_view.with_columns(error=nearest(in_view, found))
    rows = {"stars found": f"{len(found)}"}
    rows["within 1 px of a true star"] = f"{np.mean(nearest(found, truth) < PIXEL):.1%}"
    for low, high in pairwise(BINS):
        errors = in_view.filter(pl.col("f150w_ab").is_between(low, high))["error"].to_numpy()
        seen = errors[errors < PIXEL]
        error = f", {1e3 * np.median(seen):.1f} mas" if len(seen) else ""
        label = f"AB {low}-{high} ({len(errors)} stars): found, median error"
        rows[label] = f"{len(seen) / max(len(errors), 1):.1%}{error}"
    bright = in_view.filter(pl.col("f150w_ab") < 24, pl.col("error") < PIXEL)
    short, long = position_errors(simulation, run, bright)
    rows["AB < 24 on the exposures: F150W, F277W"] = f"{short:.3f} px, {long:.3f} px"
    return rows


def main():
    with tempfile.TemporaryDirectory() as scratch:
        simulation = Path(sys.argv[1] if len(sys.argv) > 1 else Path(scratch, "simulation"))
        if len(sys.argv) == 1:
            simulate(simulation, SimulationSettings(size=768, flawed=True))
        columns = []
        for preset in ("default", "paper"):
            run = Path(scratch, preset)
            flash.run(
                simulation / "data",
                run,
                refs=simulation / "refs",
                align=simulation / "align.ecsv",
                preset=preset,
                until="catalog",
                jobs=1,
            )
            columns.append(measure(simulation, run))
    print("| | default | paper |\n|---|---|---|")
    for label in columns[0]:
        print(f"| {label} | {columns[0][label]} | {columns[1][label]} |")


if __name__ == "__main__":
    main()
