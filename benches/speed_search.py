"""The search, with its calibration and vetting, against the paper's recipe in SciPy."""

import sys
from pathlib import Path

import numpy as np

from flash.search import SearchSettings, find_events
from timing import Comparison, cpu_seconds, show

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.lightcurves import Stars
from support.paper_search import paper_delta_chi2, shortfalls

SURVEY_STARS = 20_000
PEER_STARS = 4
EVENTS = 40
PEER = "96 Nelder–Mead starts in SciPy"


def _seconds_a_star(table, settings=None):
    stars = table["star_id"].n_unique()
    return cpu_seconds(lambda: find_events(table, settings=settings), repeats=2) / stars


def _survey(count, **options):
    stars = Stars.population(count, seed=1, **options)
    stars.add_flaws()
    stars.add_variables()
    return stars.observe()


def comparisons() -> list[Comparison]:
    survey = _survey(SURVEY_STARS)
    agreeing = np.sum(shortfalls(EVENTS, every_epoch=False) < 1)
    few = [survey.filter(star_id=star) for star in range(PEER_STARS)]
    peer = cpu_seconds(lambda: [paper_delta_chi2(star) for star in few], repeats=1) / PEER_STARS
    default = _seconds_a_star(survey)
    paper = _seconds_a_star(survey.head(len(survey) // 4), SearchSettings.paper())
    short, long = (Stars.typical(n, pointings=p).observe() for n, p in [(3000, 16), (30, 1667)])
    short_cost, long_cost = _seconds_a_star(short), _seconds_a_star(long)
    n_log_n = 10_002 * np.log(10_002) / (96 * np.log(96))
    return [
        Comparison(
            "Search of 2 × 96 points, with calibration and vetting",
            PEER,
            default,
            peer,
            20_000,
            f"{default * 1e6:.0f} µs against {peer:.1f} s a star; 1% flare or vary",
        ),
        Comparison(
            "The same, with the paper's settings",
            PEER,
            paper,
            peer,
            2_000,
            f"Δχ² within 1 or better for {agreeing} of {EVENTS} events",
        ),
        Comparison(
            "Search of 2 × 10,002 points",
            "N log N from 2 × 96 points",
            long_cost,
            short_cost * n_log_n,
            1,
            f"{long_cost * 1e3:.1f} ms against {short_cost * 1e6:.0f} µs a star",
        ),
    ]


if __name__ == "__main__":
    show(comparisons())
