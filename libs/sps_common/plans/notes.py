"""`plan.json`: what a plan's folder says of the plan besides its rows."""

from pathlib import Path
from typing import Literal

import msgspec
from msgspec import UNSET, Struct, UnsetType

from sps_common.errors import InputError
from sps_common.files.text import SMALL_FILE_BYTES, read_text, replacing
from sps_common.messages.events import Basis, PlanCompleted, Superseded
from sps_common.model.jobs import Notice
from sps_common.model.repairs import Repair
from sps_common.model.special import SpecialStatus
from sps_common.plans.names import NOTES_FILE


class PlanNotes(Struct, frozen=True, kw_only=True):
    """The parts of `completed` that the same inputs always give. `digest` is that of the steps.

    `candidate` is the request id of a plan that was held for review. Any other that was not
    committed is a `dry_run`.
    """

    format: Literal["sps-plan"] = "sps-plan"
    version: Literal[1] = 1
    plan_id: str
    start_utc: str
    end_utc: str
    policy: str
    seed: int
    digest: str
    supersedes: tuple[Superseded, ...]
    basis: Basis | None
    notices: tuple[Notice, ...]
    special: tuple[SpecialStatus, ...] | UnsetType = UNSET
    candidate: str | UnsetType = UNSET
    repair: Repair | UnsetType = UNSET
    dry_run: bool | UnsetType = UNSET


def notes_of(completed: PlanCompleted) -> PlanNotes:
    fields = msgspec.to_builtins(completed)
    if not fields.get("dry_run") or fields.get("held"):
        fields.pop("dry_run", None)
    held = {"candidate": fields["request_id"]} if fields.get("held") else {}
    return msgspec.convert(fields | held, PlanNotes)


def write_notes(folder: Path, notes: PlanNotes) -> None:
    with replacing(folder / NOTES_FILE) as file:
        file.write(msgspec.json.format(msgspec.json.encode(notes)).decode() + "\n")


def read_notes(folder: Path) -> PlanNotes | None:
    """A folder's notes, or `None` for one that has none, as those of release 0.1 do not."""
    path = folder / NOTES_FILE
    if not path.exists():
        return None
    try:
        return msgspec.json.decode(read_text(path, SMALL_FILE_BYTES), type=PlanNotes)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"not the notes of a plan, version 1: {error}", path) from None


def starts_afresh(notes: PlanNotes | None) -> bool:
    """Whether a plan starts in a reported attitude, and not where the plan before it ends."""
    return bool(notes and notes.basis and notes.basis.starts_from)
