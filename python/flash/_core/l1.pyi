from flash._arrays import Float64, Int64
from flash._recalibrate.spline import Design

__all__ = ["solve_l1", "spline_basis"]

def spline_basis(x: Float64, low: float, high: float, size: int) -> tuple[Int64, Float64]:
    """The first of the four cubic B-splines that act at each x, (n,), and their values, (n, 4)."""

def solve_l1(
    design: Design,
    values: Float64,
    weights: Float64,
    *,
    penalty: Float64 | None = None,
    groups: Int64 | None = None,
    tolerance: float = 1e-6,
) -> tuple[Float64, Float64, float, bool]:
    """Minimise Σ weights |values − design·x − offset| + x·penalty·x.

    `groups` holds the bounds of runs of rows that share a free offset. Returns x, the offsets, the
    objective, and whether the fit converged.
    """
