import numpy as np
import pytest

from flash._catalog.matching import Motion, match, register


def scatter(rng, n, size):
    return rng.uniform(0, size, n) + 1j * rng.uniform(0, size, n)


def blurred(rng, points):
    return points + rng.normal(0, 0.002, (len(points), 2)).view(complex).ravel()


@pytest.mark.parametrize("seed", range(5))
def test_a_few_reference_stars_are_found_among_many(seed):
    rng = np.random.default_rng(seed)
    stars, motion = scatter(rng, 3000, 130), Motion(complex(*rng.uniform(-1.3, 1.3, 2)), 1e-4)
    targets = np.concatenate([blurred(rng, motion(stars[:20])), scatter(rng, 20, 130)])
    assert abs(match(stars, targets, 2.0).motion(stars) - motion(stars)).max() < 0.005


def test_unrelated_lists_do_not_match():
    rng = np.random.default_rng(0)
    for n, size in [(10, 2), (30, 4), (400, 8), (400, 64), (2000, 20)] * 10:
        assert match(scatter(rng, n, size), scatter(rng, n, size), 4.0) is None


def test_a_chain_of_lists_is_straightened_and_a_stranger_left_alone():
    rng = np.random.default_rng(1)
    stars = scatter(rng, 6000, 300)
    true = [stars[(abs(stars.real - 30 * n) < 32) & (stars.imag < 64)] for n in range(10)]
    errors = [Motion(complex(*rng.normal(0, 0.3, 2)), rng.normal(0, 1e-4)) for _ in true]
    lists = [blurred(rng, error(own)) for error, own in zip(errors, true, strict=True)]
    chain, stranger = sorted(
        register([*lists, scatter(rng, 50, 20) + 900j], 4.0), key=lambda g: -len(g.motions)
    )
    assert stranger.motions == {10: Motion()}
    placed = np.concatenate([chain.motions[n](lists[n]) for n in range(10)])
    assert abs(placed.mean() - np.concatenate(lists).mean()) < 1e-6
    assert np.median(match(placed, stars, 2.0).residuals) < 0.003
