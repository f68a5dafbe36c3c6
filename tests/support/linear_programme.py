"""The L1 fit as a linear programme for SciPy's HiGHS."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog


def least_objective(design, values, weights, groups=None, *, method="highs", dual=False):
    """The minimum of Σ weights |values − design·x − offset|."""
    matrix, n = design.matrix(), len(values)
    if groups is not None:
        # The spline's level stands in for the first offset: HiGHS fails if both are free.
        offsets = sparse.csr_array((np.ones(n), np.arange(n), groups))[1:]
        matrix = sparse.hstack([matrix, offsets.T])
    size = matrix.shape[1]
    if dual:
        bounds = np.c_[-weights, weights]
        found = linprog(-values, A_eq=matrix.T, b_eq=np.zeros(size), bounds=bounds, method=method)
    else:
        split = sparse.hstack([matrix, sparse.eye_array(n), -sparse.eye_array(n)])
        costs, bounds = np.r_[np.zeros(size), weights, weights], [(None, None)] * size
        found = linprog(
            costs, A_eq=split, b_eq=values, bounds=bounds + [(0, None)] * 2 * n, method=method
        )
    assert found.success, found.message
    return abs(found.fun)
