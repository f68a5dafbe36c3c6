"""Pairing two catalogues one to one, after removing the offset between them."""

import logging
from dataclasses import dataclass

import numpy as np
import polars as pl

from flash._arrays import Float64, Int64
from flash._constants import ARCSEC
from flash.radii._settings import RadiiSettings

logger = logging.getLogger(__name__)

_PAIRS_FOR_PEAK = 20_000
_ENOUGH_TO_JUDGE = 50
_EQUALLY_CLOSE = 2.5
"""Times the median separation: 99% of true pairs are closer."""


@dataclass(frozen=True)
class Match:
    rows: Int64
    """For each star, its row in the other catalogue, or -1."""
    offset: tuple[float, float]
    """The other catalogue less ours, in arcseconds east and north."""
    separation: float | None
    """The median of the pairs' distances, in arcseconds, once the offset is removed."""

    def take(self, other: pl.DataFrame) -> pl.DataFrame:
        """A row of `other` for each star; all null for one with no counterpart."""
        rows = pl.Series(self.rows)
        return other.select(pl.all().gather(rows.set(rows < 0, None)))

    def summary(self) -> dict[str, object]:
        return {
            "n_matched": int((self.rows >= 0).sum()),
            "offset_arcsec": list(self.offset),
            "separation_arcsec": self.separation,
        }


def unit_vectors(positions: pl.DataFrame) -> Float64:
    ra, dec = (np.radians(positions[name].to_numpy()) for name in ("ra", "dec"))
    return np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])


def reach(settings: RadiiSettings) -> float:
    """The farthest that a counterpart can lie, in radians."""
    return (settings.search_radius + settings.match_radius) * ARCSEC


def match(stars: pl.DataFrame, other: pl.DataFrame, settings: RadiiSettings, name: str) -> Match:
    """Both tables have `ra` and `dec` in degrees. Warnings call the other one `name`.

    Of rows that are equally close, to within the scatter, the one with most values is taken:
    that is the star, and not a faint neighbour which few bands detect.
    """
    rows = np.full(len(stars), -1)
    star, row, shift = _pairs(stars, other, reach(settings))
    start = _likeliest_offset(shift, settings)
    if start is None:
        logger.warning(
            f"{name}: no more of it lies within {settings.search_radius:g} arcsec of the stars "
            "than by chance, so nothing was matched; if it covers this field, check the "
            "alignment or raise radii.search_radius"
        )
        return Match(rows, (0.0, 0.0), None)
    offset = start
    for _ in range(2):
        kept = _one_to_one(star, row, _by_distance(shift - offset, settings))
        offset = np.median(shift[kept], axis=0)
    distance, order = np.hypot(*(shift - offset).T), _by_distance(shift - offset, settings)
    blurred = np.maximum(distance, _EQUALLY_CLOSE * np.median(distance[kept]))
    missing = other.select(pl.sum_horizontal(pl.all().is_null())).to_series().to_numpy()[row]
    kept = _one_to_one(star, row, order[np.lexsort((missing[order], blurred[order]))])
    rows[star[kept]] = row[kept]
    if len(kept) < len(stars) / 2:
        logger.warning(f"{name}: has only {len(kept):,} of the {len(stars):,} stars")
    separation = float(np.median(distance[kept]))
    return Match(rows, (float(offset[0]), float(offset[1])), separation)


def _pairs(stars: pl.DataFrame, other: pl.DataFrame, within: float) -> tuple[Int64, Int64, Float64]:
    """Each close pair's two rows, and its shift in arcseconds east and north."""
    from scipy.spatial import KDTree

    ours, theirs = unit_vectors(stars), unit_vectors(other)
    found = KDTree(ours).sparse_distance_matrix(KDTree(theirs), within, output_type="ndarray")
    found = found[np.lexsort((found["j"], found["i"]))]
    star, row = found["i"], found["j"]
    ra = np.radians(stars["ra"].to_numpy()[star])
    east = np.column_stack([-np.sin(ra), np.cos(ra), np.zeros_like(ra)])
    axes = np.stack([east, np.cross(ours[star], east)], axis=1)
    return star, row, np.einsum("pij,pj->pi", axes, theirs[row] - ours[star]) / ARCSEC


def _likeliest_offset(shift: Float64, settings: RadiiSettings) -> Float64 | None:
    """Where pairs crowd most. In a catalogue as deep as PHAT most pairs within the search radius
    are chance, and their median would lean towards zero."""
    from scipy.spatial import KDTree

    close = shift[np.hypot(*shift.T) <= settings.search_radius]
    if not len(close):
        return None
    sample = close[:: len(close) // _PAIRS_FOR_PEAK + 1]
    core = settings.match_radius / 2
    trials = sample[:: len(sample) // 1000 + 1]
    counts = KDTree(sample).query_ball_point(trials, core, return_length=True)
    by_chance = len(sample) * (core / settings.search_radius) ** 2
    stands_out = counts.max() > 1.25 * by_chance + 5 * np.sqrt(by_chance) + 1
    if len(sample) >= _ENOUGH_TO_JUDGE and not stands_out:
        return None
    return np.asarray(trials[counts.argmax()])


def _by_distance(shift: Float64, settings: RadiiSettings) -> Int64:
    """The pairs within the match radius, closest first."""
    distance = np.hypot(*shift.T)
    order = np.argsort(distance, kind="stable")
    return order[: np.sum(distance <= settings.match_radius)]


def _one_to_one(star: Int64, row: Int64, order: Int64) -> Int64:
    """The pairs that are kept, if they are taken in `order` and each member only once."""
    left, kept = order, [order[:0]]
    while len(left):
        ours, theirs = (np.unique(side[left], return_index=True)[1] for side in (star, row))
        mutual = left[np.intersect1d(ours, theirs)]
        kept.append(mutual)
        left = left[~np.isin(star[left], star[mutual]) & ~np.isin(row[left], row[mutual])]
    return np.concatenate(kept)
