"""The L1 solver against SciPy's HiGHS, on the three kinds of problem that FLASH gives it."""

import sys
from pathlib import Path

import numpy as np

from flash import _core
from flash._recalibrate.spline import Design
from timing import Comparison, cpu_seconds, show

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


def compare(work, make) -> Comparison:
    """Against the usual linear programme; HiGHS is faster on its dual, which the note gives."""
    rng = np.random.default_rng(0)
    design, model, groups = make(rng)
    errors = rng.uniform(0.003, 0.03, len(model))
    problem = (design, model + errors * rng.standard_t(3, len(model)), 1 / errors)
    objectives = []

    def solve():
        return _core.solve_l1(*problem, groups=groups, tolerance=1e-4)[2]

    def highs(**options):
        return cpu_seconds(
            lambda: objectives.append(least_objective(*problem, groups, **options)), 1
        )

    ours, usual = cpu_seconds(solve, 5), highs()
    dual = min(highs(dual=True, method=method) for method in ("highs-ds", "highs-ipm"))
    note = f"objective {solve() / min(objectives) - 1:+.0e}; {dual / ours:.0f}× HiGHS on the dual"
    return Comparison(f"L1 fit: {work}", "SciPy's HiGHS", ours, usual, 50, note)


def comparisons() -> list[Comparison]:
    return [
        compare("11 nodes, 20,000 points", curve),
        compare("8 flats, 1,500 stars", flats),
        compare("22 × 22 nodes, 6,000 points", peak),
    ]


if __name__ == "__main__":
    show(comparisons())
