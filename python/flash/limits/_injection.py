"""Injecting events into light curves, and passing them through the run's own search.

Many events are drawn, and each one's signal-to-noise ratio is worked out. Only a random few are
injected, with odds that follow their weight and their hope of being found; dividing the weights by
those odds keeps every sum unbiased.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.special import ndtr

from flash import _core
from flash._arrays import Float64
from flash.limits._draw import Lenses, draw_pool, populations, weights
from flash.limits._field import sight_lines
from flash.limits._hosts import PHOTON_NOISE, Experiment, Hosts, as_hosts
from flash.limits._optics import Optics, optics_for
from flash.limits._tubes import bounded, least_snr, with_sensitivity
from flash.search._columns import SECONDS_PER_DAY
from flash.search._select import select_events

NODE_STEP = 1 / 3
"""Dex between the masses for which events are drawn."""
_POOL_PER_INJECTION = 60
_FEWEST_IN_POOL = 100
_ROUND = 5000
"""Injections drawn at a time, which bounds the memory."""
_BATCH_ROWS = 1_000_000
_MINOR = 0.01
"""A mass with less than this share of the best one's events gets fewer injections."""
_SHARED_EFFORT = 0.5
"""Masses in geometric optics share their events, and so need fewer each."""


@dataclass(frozen=True)
class Events:
    """The kernel's view of events. Times are seconds."""

    star: NDArray[np.uint32]
    optics: NDArray[np.uint32]
    """The place of each one's optics in a list."""
    t_e: Float64
    u_0: Float64
    rho: Float64


def default_count(n_stars: int) -> int:
    """Enough for 3% in a survey like the paper's, and for about 10% at the peak in a tiny one."""
    return int(np.clip(75 * math.sqrt(n_stars), 1000, 60_000))


def _pools(
    sources: pl.DataFrame,
    optics: Sequence[Optics],
    efforts: Float64,
    experiment: Experiment,
    rng: np.random.Generator,
) -> Iterator[tuple[int, list[Lenses], dict[str, Float64]]]:
    """For each sight line and optics: its place, its lenses and the events drawn from them."""
    for members, halos in sight_lines(sources, experiment.limits):
        for place, own in enumerate(optics):
            tubes = bounded(members, own, halos[0], experiment)
            size = _POOL_PER_INJECTION * efforts[place] * len(members) / len(sources)
            lenses = populations(halos, own.masses, max(round(size), _FEWEST_IN_POOL))
            if not tubes.is_empty():
                pool = draw_pool(tubes, lenses, rng)
                yield place, lenses, pool | {"optics": np.full(len(pool["rho"]), place)}


def _kernel_events(events: dict[str, Float64]) -> Events:
    places = (events[name].astype(np.uint32) for name in ("star", "optics"))
    return Events(*places, events["t_e"], events["u_0"], events["rho"])


def _chance(snr: Float64, fall: Float64, threshold: float) -> Float64:
    """A guess at the chance of selection. A poor one costs precision, and nothing else.

    An event that is not seen to rise and fall needs several times the signal to pass the vetting.
    """
    needed = 1.2 * math.sqrt(threshold) / (0.12 + 0.88 * fall**3)
    return np.asarray(ndtr(snr + 1 - math.sqrt(threshold)) / (1 + (needed / snr) ** 4))


def _odds(table: Float64, chance: Float64, efforts: Float64, count: int) -> Float64:
    """For each event the odds of its injection, which add up to nearly `count`.

    `table` is their weights, (events, masses), and `efforts` each mass's claim on injections.
    """
    guess = chance @ table
    efforts = efforts * (guess / (_MINOR * guess.max() + 1e-300)).clip(max=1) ** 0.3
    # The root of the chance gives the least variance; a little less, since misses are cheap.
    merits = table * chance[:, None] ** 0.4
    odds = merits @ (efforts / merits.sum(axis=0).clip(1e-300))
    for _ in range(4):
        odds = np.minimum(odds * count / max(odds.sum(), 1e-300), 1.0)
    return np.asarray(odds)


def _draw_round(
    hosts: Hosts,
    sources: pl.DataFrame,
    optics: Sequence[Optics],
    count: int,
    experiment: Experiment,
    rng: np.random.Generator,
) -> tuple[dict[str, Float64], Float64]:
    """About `count` events, and their weights, (events, masses, halos)."""
    sizes = [len(own.masses) for own in optics]
    efforts = np.array([_SHARED_EFFORT if size > 1 else 1.0 for size in sizes])
    efforts *= count / (efforts @ sizes)
    pools = list(_pools(sources, optics, efforts, experiment, rng))
    if not pools:
        return {}, np.zeros((0, sum(sizes), 2))
    pool = {name: np.concatenate([p[name] for *_, p in pools]) for name in pools[0][2]}
    pool["t_0"], pool["window"], delta_chi2, pool["fall"] = _core.rates_screen(
        hosts.curves, _kernel_events(pool), optics, pool["width"], pool["moment"]
    ).T
    pool["snr"] = np.sqrt(delta_chi2)
    origin = np.repeat(np.arange(len(pools)), [len(p["rho"]) for *_, p in pools])
    hopeful = pool["snr"] > least_snr(experiment)
    pool, origin = {name: values[hopeful] for name, values in pool.items()}, origin[hopeful]

    table, firsts = np.zeros((len(origin), sum(sizes), 2)), np.cumsum([0, *sizes])
    for index, (place, lenses, _) in enumerate(pools):
        own = origin == index
        found = weights({name: values[own] for name, values in pool.items()}, lenses)
        table[own, firsts[place] : firsts[place + 1]] = found.T.reshape(-1, sizes[place], 2)

    chance = _chance(pool["snr"], pool["fall"], experiment.calibration.threshold)
    odds = _odds(table.sum(axis=2), chance, np.repeat(efforts, sizes), count)
    kept = rng.random(len(odds)) < odds
    return {n: values[kept] for n, values in pool.items()}, table[kept] / odds[kept, None, None]


def draw(
    hosts: Hosts,
    stars: pl.DataFrame,
    masses: Float64,
    count: int,
    experiment: Experiment,
    rng: np.random.Generator,
) -> tuple[pl.DataFrame, Float64]:
    """About `count` events on `stars`, and what each stands for: (events, masses, halos).

    `masses` rise. `stars` has `star_id`, `radius` and optionally `radius_err`, `ra` and `dec`.
    In the events, `mass` is the one whose diffraction they show, and infinite in geometric optics.
    """
    sources = with_sensitivity(stars, hosts)
    optics = optics_for(masses, hosts.prepared.bands, experiment.limits)
    rounds = math.ceil(count / _ROUND) if len(sources) else 0
    drawn = [
        _draw_round(hosts, sources, optics, count // rounds, experiment, rng) for _ in range(rounds)
    ]

    def column(name: str) -> Float64:
        return np.concatenate([np.zeros(0), *(events[name] for events, _ in drawn if events)])

    events = {
        "star_id": hosts.ids.gather(column("star").astype(np.int64)),
        "t_0": column("t_0") / SECONDS_PER_DAY,
        "t_E": column("t_e") / SECONDS_PER_DAY,
        "u_0": column("u_0"),
        "rho": column("rho"),
        "mass": np.array([own.mass for own in optics])[column("optics").astype(np.intp)],
        "snr": column("snr"),
    }
    tables = [np.zeros((0, len(masses), 2)), *(table / rounds for _, table in drawn)]
    return pl.DataFrame(events), np.concatenate(tables)


def add_events(
    hosts: Hosts, events: pl.DataFrame, experiment: Experiment, rng: np.random.Generator
) -> pl.DataFrame:
    """For each event a copy of its star's rows, with the event's number as their `star_id`."""
    star = hosts.ids.search_sorted(events["star_id"]).to_numpy()
    masses, places = np.unique(events["mass"].to_numpy(), return_inverse=True)
    optics = [Optics.of([mass], hosts.prepared.bands, experiment.limits) for mass in masses]
    t_0, t_e, u_0, rho = (events[name].to_numpy() for name in ("t_0", "t_E", "u_0", "rho"))
    given = {"star": star, "optics": places, "t_e": t_e * SECONDS_PER_DAY, "u_0": u_0, "rho": rho}
    excess = _core.rates_excess(
        hosts.curves, _kernel_events(given), optics, t_0 * SECONDS_PER_DAY, experiment.readouts
    )
    starts = hosts.curves.starts.astype(np.int64)
    lengths = np.diff(starts)[star]
    rows = np.repeat(starts[star] - np.cumsum(lengths) + lengths, lengths) + np.arange(len(excess))
    extra = excess * hosts.curves.baseline[rows]
    variance = PHOTON_NOISE * extra.clip(min=0)
    extra += np.sqrt(variance) * rng.standard_normal(len(rows))
    return hosts.prepared.frame[rows].with_columns(
        host_id="star_id",
        star_id=np.repeat(np.arange(len(events)), lengths),
        flux=pl.col("flux") + extra,
        flux_err=(pl.col("flux_err") ** 2 + variance).sqrt(),
    )


def verdicts(
    hosts: Hosts, events: pl.DataFrame, experiment: Experiment, rng: np.random.Generator
) -> pl.DataFrame:
    """`events` with `detected`, and the `delta_chi2` and `rejected_by` of the best candidate.

    Any selected candidate is a detection, whatever its parameters, because any would have counted
    in the run. So stars that have one without an injection must be left out.
    """
    size = max(1, _BATCH_ROWS // int(np.diff(hosts.curves.starts).max(initial=1)))
    found = [pl.DataFrame(schema={"detected": bool, "delta_chi2": float, "rejected_by": str})]
    for batch in events.iter_slices(size):
        copies = add_events(hosts, batch, experiment, rng)
        candidates = select_events(
            copies, experiment.calibration, experiment.search, field=hosts.prepared.frame
        )
        best = candidates.sort("selected", "delta_chi2").unique("star_id", keep="last")
        numbers = pl.DataFrame({"star_id": np.arange(len(batch))})
        found.append(
            numbers.join(best, on="star_id", how="left", maintain_order="left").select(
                detected=pl.col("selected").fill_null(False),
                delta_chi2="delta_chi2",
                rejected_by=pl.when(pl.col("selected").is_null())
                .then(pl.lit("threshold"))
                .otherwise("rejected_by"),
            )
        )
    return events.hstack(pl.concat(found))


def inject(
    block: pl.DataFrame, stars: pl.DataFrame, nodes: Float64, count: int, experiment: Experiment
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The events with their verdicts, and rows of mass, halo, `expected` and `variance`."""
    rng = np.random.default_rng([experiment.limits.seed, block["star_id"][0]])
    hosts = as_hosts(block, experiment)
    events, table = draw(hosts, stars, nodes, count, experiment, rng)
    events = verdicts(hosts, events, experiment, rng)
    seen = table[events["detected"].to_numpy()]
    # The halos share events, so the variance of their sum is kept too.
    seen = np.concatenate([seen, seen.sum(axis=2, keepdims=True)], axis=2)
    sums = {
        "mass": np.repeat(nodes, 3),
        "halo": ["MW", experiment.limits.target.upper(), None] * len(nodes),
        "expected": seen.sum(axis=0).ravel(),
        "variance": (seen**2).sum(axis=0).ravel(),
    }
    return events, pl.DataFrame(sums)


def draw_events(
    block: pl.DataFrame,
    stars: pl.DataFrame,
    experiment: Experiment,
    *,
    mass: float,
    count: int,
    seed: int,
) -> pl.DataFrame:
    """About `count` independent events of one mass. The detected ones' `weight` adds up to Λ."""
    hosts, rng = as_hosts(block, experiment), np.random.default_rng(seed)
    events, table = draw(hosts, stars, np.array([mass]), count, experiment, rng)
    return events.with_columns(weight=table.sum(axis=(1, 2)))


def detect(
    block: pl.DataFrame, events: pl.DataFrame, experiment: Experiment, *, seed: int
) -> pl.DataFrame:
    """`verdicts` for events of the caller's choice on stars of `block`."""
    return verdicts(as_hosts(block, experiment), events, experiment, np.random.default_rng(seed))
