"""The L1 solver against SciPy's HiGHS, on the three kinds of problem that FLASH gives it."""

import sys
from pathlib import Path

import numpy as np
from timing import Comparison, cpu_seconds, show

from flash import _core
from flash._recalibrate.spline import Design

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.linear_programme import least_objective


def curve(rng, n=20_000):
    x = rng.random(n)
    return Design.curve(x, (0, 1), 11), 0.01 * np.sin(9 * x), None


def flats(rng, n_stars=1500, visits=8):
    n = n_stars * visits
    x, y = rng.random((2, n))
    which = (np.arange(n) // visits + (rng.random(n) < 0.3)) % 8
    model = 0.04 * np.cos(3 * x + which) * y + np.repeat(rng.normal(size=n_stars), visits)
    return Design.surfaces(x, y, which, 8, 4), model, np.arange(n_stars + 1) * visits


def peak(rng, n=6000):
    x, y = rng.random((2, n))
    design = Design.surfaces(x, y, np.zeros(n, np.int64), 1, 22)
    return design, np.exp(-20 * np.hypot(x - 0.5, y - 0.5)), None


def compare(work, make) -> list[Comparison]:
    rng = np.random.default_rng(0)
    design, model, groups = make(rng)
    errors = rng.uniform(0.003, 0.03, len(model))
    problem = (design, model + errors * rng.standard_t(3, len(model)), 1 / errors)
    ours, theirs = [], []

    def solve():
        ours.append(_core.solve_l1(*problem, groups=groups, tolerance=1e-4)[2])

    rows = []
    for name, options in PEERS.items():
        seconds = cpu_seconds(
            lambda options=options: theirs.append(least_objective(*problem, groups, **options)), 1
        )
        our_seconds = cpu_seconds(solve, 5)
        note = f"objective {ours[-1] / theirs[-1] - 1:+.0e}"
        rows.append(Comparison(f"L1 fit: {work}", name, our_seconds, seconds, 50, note))
    return rows


PEERS = {
    "HiGHS": {},
    "HiGHS ipm": {"method": "highs-ipm"},
    "HiGHS dual": {"dual": True},
    "HiGHS dual ipm": {"dual": True, "method": "highs-ipm"},
}


def comparisons() -> list[Comparison]:
    return [
        *compare("11 nodes, 20,000 points", curve),
        *compare("8 flats, 1,500 stars", flats),
        *compare("22 × 22 nodes, 6,000 points", peak),
    ]


if __name__ == "__main__":
    show(comparisons())
