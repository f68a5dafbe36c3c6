"""What a run would reduce, found and checked before anything is written."""

from dataclasses import dataclass, field
from pathlib import Path

from flash._errors import FlashError, InputError
from flash._pipeline.chatter import collect
from flash._pipeline.context import summarise
from flash._pipeline.inputs import Inputs
from flash._pipeline.progress import Progress
from flash._ramps.discovery import Discovery, discover, expand
from flash._ramps.exposure import Exposure
from flash._ramps.references import REFERENCE_TYPES, ReferenceFileError, ReferenceFolder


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


def _check_tables(inputs: Inputs) -> None:
    """A bad table is reported now, and not an hour later when its stage starts."""
    from flash._tables import read_positions

    if inputs.phat and inputs.radii:
        raise InputError("give --phat or --radii, not both")
    for path in (inputs.align, inputs.catalog):
        if isinstance(path, Path):
            read_positions(path)
    if inputs.radii:
        read_positions(inputs.radii, required=("radius",))
    for path in filter(None, (inputs.phat, inputs.bounds)):
        expand(path)


def _from_folder(plan: Plan, folder: Path) -> None:
    available = ReferenceFolder(folder)
    for exposure in plan.found.exposures:
        chosen = plan.references[exposure.name] = {}
        for kind in REFERENCE_TYPES:
            try:
                chosen[kind] = available.choose(exposure, kind)
            except ReferenceFileError as error:
                plan.missing.append(str(error))


def _from_crds(plan: Plan, progress: Progress, download: bool) -> None:
    from flash import _crds

    exposures: list[Exposure] = plan.found.exposures
    try:
        plan.crds_context = plan.crds_context or _crds.current_context()
        for done, exposure in enumerate(exposures, start=1):
            plan.references[exposure.name] = _crds.best_references(
                exposure.uncal, REFERENCE_TYPES, plan.crds_context
            )
            progress("CRDS references", done, len(exposures))
    except FlashError as error:
        plan.missing.append(str(error))


def make_plan(
    inputs: Inputs, pinned_context: str | None, progress: Progress, *, download: bool = True
) -> Plan:
    """Find the exposures and their references. A resumed run passes its CRDS context."""
    with collect() as chatter:
        plan = Plan(discover(inputs.data), warnings=chatter.warnings, log=chatter.lines)
        _check_tables(inputs)
        if inputs.refs:
            _from_folder(plan, inputs.refs)
        elif plan.found.exposures:
            plan.crds_context = pinned_context
            _from_crds(plan, progress, download)
    plan.missing = list(dict.fromkeys(plan.missing))
    return plan
