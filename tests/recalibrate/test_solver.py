import numpy as np
import pytest
from scipy.interpolate import BSpline
from scipy.optimize import minimize

from flash import _core
from flash._recalibrate.spline import Design
from support.linear_programme import least_objective


def test_the_basis_is_scipys():
    x = np.linspace(2, 10, 101)
    expected = BSpline.design_matrix(x, np.arange(-4.0, 17, 2), 3).toarray()
    np.testing.assert_allclose(Design.curve(x, (2, 10), 7).matrix().toarray(), expected, atol=1e-14)


@pytest.mark.parametrize("kind", ["curve", "surfaces", "stars", "singular"])
@pytest.mark.parametrize("seed", range(3))
def test_the_minimum_is_that_of_linear_programming(kind, seed):
    rng = np.random.default_rng(seed)
    x, y = rng.random((2, 400))
    design = Design.surfaces(x, y, rng.integers(2, size=400), 2, 5)
    if kind in ("curve", "singular"):
        design = Design.curve(x, (0, 1 if kind == "curve" else 3), 11)
    groups = np.arange(0, 401, 4) if kind == "stars" else None
    values, weights = np.sin(5 * x) * y + 0.1 * rng.standard_cauchy(400), rng.uniform(1, 50, 400)

    coefficients, offsets, objective, converged = _core.solve_l1(
        design, values, weights, groups=groups
    )
    model = design.evaluate(coefficients) + (0 if groups is None else np.repeat(offsets, 4))
    assert converged
    assert weights @ np.abs(values - model) == pytest.approx(objective, rel=1e-8)
    assert objective == pytest.approx(least_objective(design, values, weights, groups), rel=2e-6)


def test_the_penalised_minimum_is_that_of_its_dual():
    rng = np.random.default_rng(0)
    design, values = Design.curve(rng.random(80), (0, 1), 6), rng.normal(1, 1, 80)
    root = rng.normal(size=(9, 6))
    penalty, rows = root.T @ root, design.matrix().toarray()
    hessian = rows @ np.linalg.solve(2 * penalty, rows.T)
    dual = minimize(
        lambda z: (z @ hessian @ z / 2 - values @ z, hessian @ z - values),
        np.zeros(80),
        jac=True,
        bounds=[(-1, 1)] * 80,
        tol=1e-13,
    )
    objective = _core.solve_l1(design, values, np.ones(80), penalty=penalty)[2]
    assert objective == pytest.approx(-dual.fun, rel=2e-6)


def test_arrays_that_disagree_are_refused():
    with pytest.raises(ValueError, match="one value and one weight"):
        _core.solve_l1(Design.curve([0.1, 0.2], (0, 1), 4), np.ones(3), np.ones(3))
