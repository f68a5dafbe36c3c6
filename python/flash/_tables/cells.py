"""From the text of cells to numbers."""

import polars as pl

from flash._errors import InputError

MISSING = ("", "-", "--", "---", "...", "na", "n/a", "#n/a", "null", "none", "\\n", "\u2014")
_BOOLEANS = {"true": True, "false": False}
_DECIMAL_COMMA = r"^[+-]?\d*,\d+([eE][+-]?\d+)?$"
_DECIMAL_POINT = r"^[+-]?\d*\.\d+([eE][+-]?\d+)?$"
_COMMA_GROUPS = r"^[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?$"
_POINT_GROUPS = r"^[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?$"


def tidy(cells: pl.Series) -> pl.Series:
    """Without padding, and null where the text stands for no value."""
    cells = cells.str.strip_chars()
    return cells.set(cells.str.to_lowercase().is_in(MISSING).fill_null(False), None)


def parse_floats(cells: pl.Series) -> pl.Series:
    """Float64, and null for what is not a number. Takes typeset minus signs and Fortran's D."""
    values = cells.cast(pl.Float64, strict=False)
    if values.null_count() == cells.null_count():
        return values
    plain = cells.str.replace_all("[\u2212\u2013]", "-").str.replace(r"(\d)[dD]([+-]\d)", "${1}e$2")
    return plain.cast(pl.Float64, strict=False)


def typed_columns(cells: pl.DataFrame, source: str) -> pl.DataFrame:
    """Each column of text as integers, floats or Booleans, if all of it reads as such."""
    columns = [_typed(column) for column in cells]
    if any(c.dtype == pl.String and c.str.contains(r"\d,\d").any() for c in columns):
        texts = [tidy(column) for column in cells]
        comma = _comma_is_decimal(texts, source)
        plain = [_typed(_with_decimal_points(column, comma)) for column in texts]
        columns = [
            old if new.dtype == pl.String else new for old, new in zip(columns, plain, strict=True)
        ]
    return pl.DataFrame(columns)


def _typed(text: pl.Series) -> pl.Series:
    floats = text.cast(pl.Float64, strict=False)
    cells = text
    if floats.null_count():
        cells = tidy(text)
        floats = parse_floats(cells)
    if floats.null_count() > cells.null_count():
        lower = cells.str.to_lowercase()
        if lower.drop_nulls().is_in(list(_BOOLEANS)).all():
            return lower.replace_strict(_BOOLEANS, return_dtype=pl.Boolean)
        return cells
    if floats.null_count() == len(floats) or not cells.str.contains(r"^[+-]?\d+$").all():
        return floats
    integers = cells.cast(pl.Int64, strict=False)
    # Such digits are a name: 007 is not 7, and a float would round a long one.
    if integers.null_count() > cells.null_count() or cells.str.contains(r"^0\d").any():
        return cells
    return integers


def _comma_is_decimal(columns: list[pl.Series], source: str) -> bool:
    """1,234 and 1.234 can be read two ways; a number that cannot settles it for the file."""
    cells = pl.concat([column.drop_nulls().alias("") for column in columns])
    cells = cells.str.replace_all("\u2212", "-")
    comma, point = cells.str.contains(_DECIMAL_COMMA), cells.str.contains(_DECIMAL_POINT)
    by_comma, by_point = cells.str.contains(_COMMA_GROUPS), cells.str.contains(_POINT_GROUPS)
    commas = cells.filter((comma & ~by_comma) | (by_point & ~point))
    points = cells.filter((point & ~by_point) | (by_comma & ~comma))
    doubtful = cells.filter(comma & by_comma)
    # A whole column such as 22.125 beside decimal commas may be either, so it counts as a point.
    if len(commas) and (point & ~by_point).any() | (point.any() and not (by_point & ~point).any()):
        raise InputError(
            f"{source}: has both decimal commas ({commas[0]}) and decimal points "
            f"({cells.filter(point)[0]}); write every number with a point and no grouping"
        )
    if len(doubtful) and not len(commas) and not (by_comma & ~comma).any():
        raise InputError(
            f"{source}: the comma in {doubtful[0]} may mark decimals or thousands; "
            "write every number with a point and no grouping"
        )
    return bool(len(commas)) and not len(points)


def _with_decimal_points(cells: pl.Series, comma_is_decimal: bool) -> pl.Series:
    pattern, mark = (_POINT_GROUPS, ".") if comma_is_decimal else (_COMMA_GROUPS, ",")
    grouped = cells.str.contains(pattern).fill_null(False)
    plain = cells.str.replace_all(mark, "", literal=True).zip_with(grouped, cells)
    return plain.str.replace(",", ".", literal=True) if comma_is_decimal else plain
