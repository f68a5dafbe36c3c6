"""What a run would reduce, found and checked before anything is written."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from flash import _crds
from flash._errors import FlashError, InputError
from flash._pipeline.chatter import collect
from flash._pipeline.claim import earlier_manifest
from flash._pipeline.context import summarise
from flash._pipeline.folder import RunFolder
from flash._pipeline.inputs import Inputs
from flash._progress import Progress
from flash._ramps.discovery import Discovery, discover
from flash._ramps.references import REFERENCE_TYPES, ReferenceFileError, ReferenceFolder
from flash._settings import Settings
from flash._tables import read_positions
from flash.limits._bounds import read_bounds
from flash.radii._grid import load_grid
from flash.radii._phat import catalogue_files, check_catalogue


@dataclass
class Plan:
    found: Discovery
    references: dict[str, dict[str, Path]] = field(default_factory=dict)
    crds_context: str | None = None
    missing: list[str] = field(default_factory=list)
    """Reference files without which the run cannot start."""
    warnings: list[str] = field(default_factory=list)
    log: list[str] = field(default_factory=list)

    def require_complete(self) -> None:
        if not self.found.exposures:
            raise InputError(summarise(self.found.left_out + self.found.skipped))
        if self.missing:
            raise ReferenceFileError(summarise(self.missing))


def check_tables(options: Mapping[str, Any], settings: Settings) -> None:
    """Report a bad table now, and not an hour later. `options` are the fields of `Inputs`."""
    given = {name: value for name, value in options.items() if not isinstance(value, str | None)}
    if "phat" in given and "radii" in given:
        raise InputError("give --phat or --radii, not both")
    for name in given.keys() & {"align", "catalog", "radii"}:
        read_positions(given[name], required=("radius",) if name == "radii" else ())
    if "bounds" in given:
        read_bounds(given["bounds"])
    if isinstance(given.get("phat"), Path):
        for path in catalogue_files(given["phat"]):
            check_catalogue(path, load_grid(settings.radii.grid), settings.radii)


def _from_folder(plan: Plan, folder: Path) -> None:
    available = ReferenceFolder(folder)
    for exposure in plan.found.exposures:
        chosen = plan.references[exposure.name] = {}
        for kind in REFERENCE_TYPES:
            try:
                chosen[kind] = available.choose(exposure, kind)
            except ReferenceFileError as error:
                plan.missing.append(str(error))


def _from_crds(plan: Plan, context: str, progress: Progress, download: bool) -> None:
    exposures = plan.found.exposures
    for done, exposure in enumerate(exposures, start=1):
        try:
            plan.references[exposure.name] = _crds.best_references(
                exposure.uncal, REFERENCE_TYPES, context, download=download
            )
        except FlashError as error:
            if download:
                raise
            plan.missing.append(str(error))
        progress("CRDS references", done, len(exposures))


def make_plan(inputs: Inputs, out: Path, progress: Progress, *, download: bool = True) -> Plan:
    """Find the exposures and their references. A run in `out` keeps its CRDS context."""
    pinned = (earlier_manifest(RunFolder(out)) or {}).get("crds_context")
    with collect() as chatter:
        plan = Plan(discover(inputs.data), warnings=chatter.warnings, log=chatter.lines)
        if inputs.refs:
            _from_folder(plan, inputs.refs)
        elif plan.found.exposures:
            try:
                context = pinned or _crds.pinned_context(inputs.data) or _crds.current_context()
                plan.crds_context = context
                _from_crds(plan, context, progress, download)
            except FlashError as error:
                plan.missing.append(str(error))
    plan.missing = list(dict.fromkeys(plan.missing))
    return plan
