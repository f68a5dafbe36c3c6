from flash._arrays import Float32, Float64, UInt8
from flash.epsf._image import Image
from flash.photometry._scene import Scene

from .epsf import EpsfSpline

__all__ = ["combine_differences", "find_stripes", "fit_scene", "measure_stars"]

def combine_differences(
    cube: tuple[Float32, UInt8], noise: Image, clip_sigma: float
) -> tuple[Float32, UInt8, UInt8]:
    """The steady image, where it is patchy, and each pixel's second largest swing in σ."""

def fit_scene(
    image: Image, epsf: EpsfSpline, stars: Float64, options: dict[str, float]
) -> tuple[Float64, Float32]:
    """Rows of x, y, flux, sky and position error, and the light of all stars."""

def find_stripes(
    cube: tuple[Float32, UInt8], steady: Image, light: Float32, amplifiers: int
) -> Float32:
    """Offsets, (difference, row, amplifier)."""

def measure_stars(
    cube: tuple[Float32, UInt8], scene: Scene, epsf: EpsfSpline, options: dict[str, float]
) -> dict[str, Float32]:
    """Columns with all differences of one star, then those of the next."""
