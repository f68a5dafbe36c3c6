"""The public functions: checks and broadcasting around the kernels."""

from numpy.typing import ArrayLike

from flash import _core
from flash._arrays import Float64
from flash.lensing._broadcast import elementwise, numbers


def magnification(u: ArrayLike, rho: ArrayLike) -> Float64:
    """Magnification of a uniform disc by a point lens, in geometric optics."""
    return 1 + elementwise(_core.lensing_excess, numbers("u", u), numbers("rho", rho, least=0))


def threshold_impact(rho: ArrayLike, a_th: ArrayLike) -> Float64:
    """The largest `u` at which a uniform disc is magnified by `a_th`; 0 if it never is."""
    arrays = numbers("rho", rho, least=0), numbers("a_th", a_th, least=1)
    return elementwise(_core.lensing_threshold_impact, *arrays)
