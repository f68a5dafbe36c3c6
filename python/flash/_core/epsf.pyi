from collections.abc import Sequence

from flash._arrays import Float32, Float64

__all__ = ["EpsfSpline", "fit_epsf_spline"]

class EpsfSpline:
    """An ePSF laid out for drawing. `stars` are rows of x, y, u, v."""

    def __new__(
        cls, nodes: Float64, variation: Float64, nodes_per_pixel: int, radius: int
    ) -> EpsfSpline: ...
    def scene(self, stars: Float64, fluxes: Float32, shape: tuple[int, int]) -> Float32:
        """An image of all the stars."""

    def stamps(self, stars: Float64) -> Float32:
        """Each star at unit flux, on the pixels within the radius of (0, 0)."""

def fit_epsf_spline(
    samples: Sequence[Float64], nodes_per_pixel: int, envelope: Float64, start: Float64
) -> Float64:
    """Cubic coefficients, flattened, from the samples' dx, dy, scales, values and weights."""
