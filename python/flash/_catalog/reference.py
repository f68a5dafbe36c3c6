"""The stars that fix the coordinate system: Gaia DR3, or a user's table."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from flash._arrays import Float64, Int64
from flash._catalog.placement import Placement
from flash._catalog.plane import Plane, split_fields
from flash._errors import FlashError, InputError
from flash._tables import read_positions

_MJD_OF_2000, _YEAR = 51544.5, 365.25
_TIMEOUT = 120.0
_MAX_POINTING_ERROR = 30.0  # arcsec


@dataclass(frozen=True)
class Cone:
    """A part of the sky at a date."""

    plane: Plane
    radius: float
    """Arcsec."""
    mjd: float


def cones_of_fields(
    places: Sequence[Placement], dates: Sequence[float]
) -> list[tuple[Cone, Int64]]:
    """For each field, largest first: a cone that holds its images, and their indices."""
    ra, dec = np.array([(place.plane.ra, place.plane.dec) for place in places]).T
    fields = []
    for members in sorted(split_fields(ra, dec), key=len, reverse=True):
        plane = Plane.around(ra[members], dec[members])
        reach = abs(plane.project(ra[members], dec[members])).max() + _MAX_POINTING_ERROR
        reach += max(places[index].radius for index in members)
        fields.append(
            (Cone(plane, float(reach), float(np.median([dates[n] for n in members]))), members)
        )
    return fields


def fetch_gaia(cone: Cone) -> Float64:
    """Rows of ra, dec at the cone's date, from the service that TweakRegStep itself asks."""
    from stcal.tweakreg import astrometric_utils as service

    epoch = round(2000 + (cone.mjd - _MJD_OF_2000) / _YEAR, 3)
    try:
        table = service.get_catalog(
            cone.plane.ra, cone.plane.dec, epoch, cone.radius / 3600, "GAIADR3", _TIMEOUT
        )
        if not table.colnames:
            return np.empty((0, 2))
        return np.column_stack([table["ra"], table["dec"]]).astype(float)
    except (OSError, ValueError, KeyError) as error:
        cause = "cannot be reached" if isinstance(error, OSError) else "sent no table of stars"
        raise FlashError(
            f"the Gaia DR3 service at {service.SERVICELOCATION} {cause}; try again later, or give "
            "flash run --align a table of ra and dec, or --align none"
        ) from error


def save_gaia(cone: Cone, stars: Path) -> int:
    found = fetch_gaia(cone)
    np.save(stars, found)
    return len(found)


def save_from_table(table: Path, cones: Sequence[Cone], **stars: Path) -> list[int]:
    """Write the rows of ra, dec in each cone to the output that has the cone's index as name."""
    positions = read_positions(table).select("ra", "dec").to_numpy()
    counts = []
    for index, cone in enumerate(cones):
        inside = positions[abs(cone.plane.project(*positions.T)) <= cone.radius]
        np.save(stars[str(index)], inside)
        counts.append(len(inside))
    if not any(counts):
        plane = cones[0].plane
        raise InputError(
            f"{table}: none of its {len(positions):,} positions is near the images, which lie at "
            f"ra {plane.ra:.4f}, dec {plane.dec:+.4f}"
        )
    return counts
