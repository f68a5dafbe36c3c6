"""Users' light curves, under whatever names, as a table with the standard columns."""

import logging
import math
import os
from pathlib import Path

import polars as pl

from flash._constants import MJD_OF_1970
from flash._tables import Table, TableLike, load
from flash.search._paper_tables import is_paper_table, read_paper_table
from flash.search._settings import SearchSettings

logger = logging.getLogger(__name__)

_ALIASES = {
    "star_id": ("starid", "source_id", "object_id", "objectid", "star", "id", "object", "name"),
    "band": ("filter", "passband", "obs", "observatory", "telescope"),
    "time": ("mjd", "jd", "hjd", "bjd", "bjd_tdb", "hmjd", "bmjd", "t"),
    "flux_err": ("flux_error", "fluxerr", "e_flux", "flux_unc", "err", "error", "sigma"),
    "mag": ("magnitude",),
    "mag_err": ("mag_error", "magerr", "e_mag", "mag_unc", "magnitude_err", "magnitude_error"),
    "flags": ("flag", "quality"),
}
_PLAIN_ERRORS = ("err", "error", "sigma")
_NUMBERS = ("flags", "step", "next_cov", "x", "y", "chi2", "rms")
_LABELS = ("star_id", "band", "ramp", "pointing", "detector")
_FAINTEST_MAGNITUDE = 90.0
_JD_OF_MJD_ZERO = 2400000.5


def _find(table: Table, name: str, *others: str) -> str | None:
    """The table's own name for a standard column."""
    spelt = {column.replace("-", "_"): column for column in table.frame.columns}
    names = (name, *_ALIASES.get(name, ()), *others)
    return next((spelt[name] for name in names if name in spelt), None)


def _numbers(table: Table, name: str, unit: str | None = None) -> pl.Series:
    """Not copied, if it holds numbers in the right unit already."""
    values = table.frame[name]
    if values.dtype == pl.Boolean:
        return values.cast(pl.UInt8)
    plain = values.dtype.is_float() or values.dtype.is_integer()
    ready = plain and (unit is None or table.units.get(name, unit) == unit)
    return values if ready else table.numbers(name, unit)


def _brightness(table: Table) -> dict[str, pl.Series]:
    """`flux` and its errors, if there are any. Magnitudes such as 99.999 mark bad points."""
    flux, error = _find(table, "flux"), _find(table, "flux_err")
    magnitude, magnitude_error = _find(table, "mag"), _find(table, "mag_err", *_PLAIN_ERRORS)
    if flux and error:
        names = {"flux": flux, "flux_err": error, "read_err": _find(table, "read_err")}
        unit = table.units.get(flux)
        return {standard: _numbers(table, name, unit) for standard, name in names.items() if name}
    if not (magnitude and magnitude_error):
        return {}
    values = table.numbers(magnitude)
    fluxes = 10.0 ** (-0.4 * values.set(values.abs() >= _FAINTEST_MAGNITUDE, None))
    errors = 0.4 * math.log(10) * table.numbers(magnitude_error, "mag")
    return {"flux": fluxes, "flux_err": fluxes * errors}


def _days(table: Table, name: str) -> pl.Series:
    kind = table.frame.schema[name]
    if kind == pl.Datetime:
        return table.frame[name].dt.epoch("us") / 86400e6 + MJD_OF_1970
    days = table.numbers(name, "d")
    finite = days.filter(days.is_finite())
    first, last = finite.min(), finite.max()
    if isinstance(first, float) and isinstance(last, float):
        if kind == pl.Float32 and last > 1000:
            raise table.error(f"{name} is in single precision, which rounds an MJD by minutes")
        if first < _JD_OF_MJD_ZERO / 2 < _JD_OF_MJD_ZERO < last:
            raise table.error(f"{name} runs from {first} to {last}; use days, all MJD or all JD")
    return days


def _labels(table: Table, name: str) -> pl.Series:
    values = table.frame[name]
    if values.dtype.is_nested():
        raise table.error(f"column {name} must hold one value a row")
    return values if values.dtype.is_numeric() else values.cast(pl.String)


def _standardise(table: Table) -> pl.DataFrame:
    time, columns = _find(table, "time"), _brightness(table)
    if not (time and columns):
        raise table.error(
            "needs the columns time (or mjd, jd, hjd, bjd), and flux and flux_err or mag and "
            f"mag_err; found {table.found()}"
        )
    columns["time"] = _days(table, time)
    for standard in (*_NUMBERS, "exptime", *_LABELS):
        if name := _find(table, standard):
            unit = "s" if standard == "exptime" else None
            is_label = standard in _LABELS
            columns[standard] = _labels(table, name) if is_label else _numbers(table, name, unit)
    return pl.DataFrame(columns).with_columns(
        star_id="star_id" if "star_id" in columns else pl.lit(0, pl.Int64),
        band=pl.col("band").cast(pl.String) if "band" in columns else pl.lit(""),
    )


def read_lightcurves(source: TableLike, settings: SearchSettings) -> Table:
    """A table, or a file of any format, with `star_id`, `band`, `time`, `flux` and `flux_err`."""
    if isinstance(source, str | os.PathLike) and is_paper_table(Path(source)):
        return Table(read_paper_table(Path(source), settings.max_rms), os.fspath(source))
    table = load(source, "the light curves")
    frame = _standardise(table)
    placed = pl.all_horizontal(pl.col("time").is_finite(), pl.col("star_id", "band").is_not_null())
    usable = frame.select(placed.fill_null(False)).to_series()
    if not usable.all():
        logger.warning("%d rows with no time, star or band were dropped", (~usable).sum())
        if (frame := frame.filter(usable)).is_empty():
            raise table.error("no row has a time, a star and a band")
    return Table(frame, table.source)
