"""Magnifications by plain quadrature of mpmath's functions, sharing nothing with the kernels."""

import mpmath
import numpy as np

# u, rho and A - 1, by 30-digit quadrature.
KNOWN = [
    (0, 0.1, 19.0249843945),
    (0.1, 0.1, 11.7747522446),
    (0.5, 1, 1.13919087496),
    (2, 1, 0.0766480356554),
    (5, 10, 0.0196620285602),
    (10, 10, 0.00957643202704),
    (11, 10, 0.00204072289339),
    (185, 185, 2.91513773002e-5),
]


def peak_excess(rho):
    return 4 / rho**2 / (np.sqrt(1 + 4 / rho**2) + 1)


@mpmath.workdps(25)
def disc_excess(u, rho):
    """A - 1 of a uniform disc, as a sum over circles about the lens."""
    u, rho = mpmath.mpf(u), mpmath.mpf(rho)
    near, far = abs(u - rho), u + rho

    def arc(r):
        cos = max(-1, min(1, (r * r + u * u - rho * rho) / (2 * r * u)))
        return 2 * mpmath.acos(cos) * ((r * r + 2) / mpmath.sqrt(r * r + 4) - r)

    whole = mpmath.pi * near * (mpmath.sqrt(near**2 + 4) - near) if u < rho else 0
    steps = [near + (far - near) / 30**k for k in (3, 2, 1, 0)]
    arcs = mpmath.quad(arc, [near, *steps]) if u else 0
    return float((whole + arcs) / (mpmath.pi * rho**2))


def distance(phase, w):
    """About where the images' phase is this."""
    return np.sqrt(4 + 2 * np.asarray(phase) / w) - 2


def point_wave(u, w):
    kummer = mpmath.hyp1f1(0.5j * w, 1, 0.5j * w * u * u, maxterms=10**6, maxprec=10**5)
    return float(-mpmath.pi * w / mpmath.expm1(-mpmath.pi * w) * abs(kummer) ** 2)


def gauss(low, high, panels):
    """Nodes and weights."""
    nodes, weights = np.polynomial.legendre.leggauss(16)
    half = (high - low) / (2 * panels)
    middles = low + half * (2 * np.arange(panels) + 1)
    return (middles[:, None] + half * nodes).ravel(), np.tile(half * weights, panels)


def disc_mean(point, u, rho, w, limb=0.0):
    """The mean of `point(r)` over a disc, with nodes enough for every fringe at this `w`."""
    pieces = [(0, rho - u)] * int(u < rho) + [(abs(u - rho), u + rho)] * int(u > 0)
    total = 0.0
    for low, high in pieces:
        angle, weights = gauss(0, np.pi, 2 + int(w * (high - low) * np.hypot(high, 2) / 12))
        r = low + (high - low) * np.sin(angle / 2) ** 2
        weights *= (high - low) / 2 * np.sin(angle)
        cos = (r**2 + u**2 - rho**2) / (2 * r * u) if u else -np.ones_like(r)
        arc = np.arccos(cos.clip(-1, 1))
        brightness = 1.0
        if limb:
            along, shares = gauss(0, np.pi / 2, 2)
            phi = arc[:, None] * np.sin(along)
            radius2 = (r**2 + u**2)[:, None] - 2 * u * r[:, None] * np.cos(phi)
            mu = np.sqrt((1 - radius2 / rho**2).clip(0)) @ (shares * np.cos(along))
            brightness = (1 - limb * (1 - mu)) / (1 - limb / 3)
        total += np.sum(weights * 2 * r * arc * brightness * point(r))
    return total / (np.pi * rho**2)


def disc_wave(u, rho, w, limb=0.0):
    return disc_mean(lambda radii: np.array([point_wave(r, w) for r in radii]), u, rho, w, limb)
