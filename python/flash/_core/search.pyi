from collections.abc import Mapping, Sequence
from typing import Any

from flash._arrays import Float64
from flash.search._columns import Columns

def search_events(
    columns: Columns, hosts: tuple[Columns, Sequence[int]] | None, options: Mapping[str, Any]
) -> dict[str, Float64]: ...
def search_scatter(columns: Columns, options: Mapping[str, Any]) -> Float64: ...
def search_posterior(
    columns: Columns,
    events: Sequence[tuple[int, Sequence[float]]],
    wanted: tuple[int, bool],
    options: Mapping[str, Any],
) -> Float64: ...
def search_model(lens: Sequence[float], times: Float64, exposures: Float64) -> Float64: ...
def search_fixed_template(
    columns: Columns, lens: Sequence[float], options: Mapping[str, Any]
) -> Float64: ...
