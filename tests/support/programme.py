"""The small programme that the end-to-end tests share."""

import polars as pl
from polars.testing import assert_frame_equal

import flash
from flash.simulate import SimulationSettings

SMALL = SimulationSettings(seed=3, size=192, n_dithers=3, n_groups=10, n_events=2)
# A rough limit keeps the tests short.
QUICK = {"limits": {"injections": 400, "trials": 1024}}


def reduce(simulation, out, data=None, **options):
    given = {
        "refs": simulation / "refs",
        "align": simulation / "align.ecsv",
        "radii": simulation / "radii.ecsv",
        "config": QUICK,
        "jobs": 1,
    }
    return flash.run(data or simulation / "data", out, **(given | options))


def tables(folder):
    found = (path.relative_to(folder) for path in folder.rglob("*.parquet"))
    return sorted(name for name in found if not str(name).startswith("."))


def assert_same_tables(folder, expected):
    assert tables(folder) == tables(expected)
    assert len(tables(folder)) > 10
    for name in tables(expected):
        ours, theirs = (pl.read_parquet(root / name) for root in (folder, expected))
        assert_frame_equal(ours, theirs, check_exact=True)
