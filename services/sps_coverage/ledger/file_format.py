"""The ledger's stored form, the coverage-to-date file: JSON, with the exposures as columns."""

import gzip
import io
import zlib
from typing import Annotated, Any, Literal, TypeVar

import msgspec
import numpy as np
from msgspec import UNSET, Meta, Struct, UnsetType
from msgspec.structs import asdict, replace

from sps_common.errors import InputError
from sps_common.files.table_parts import GZIP_MARK
from sps_common.files.text import LARGE_FILE_BYTES, decode, quoted
from sps_common.messages.work import to_json
from sps_common.model.config import Config
from sps_common.model.jobs import Outage
from sps_common.model.special import Special, real_plane, special_fault
from sps_common.model.step_forms import without_scores
from sps_common.model.targets import target_list
from sps_coverage.ledger.exposure_record import ExposureRecord
from sps_coverage.ledger.facts.book import StoredFacts
from sps_coverage.ledger.facts.words import Stamp, Word
from sps_coverage.ledger.flags import FlagNote
from sps_coverage.ledger.past import FixedPast
from sps_coverage.ledger.records import PlanRecord
from sps_coverage.ledger.tally import GLITCH_MARK, SUPERSEDED_MARK

FORMAT, VERSIONS = "sps-coverage", (1, 2, 3)

R = TypeVar("R", bound=ExposureRecord)
_Time = Annotated[float, Meta(ge=-1e9, le=4e9)]


class NewerFileError(InputError):
    """A coverage-to-date file of a later release."""


class _FactsHeading(Struct, frozen=True):
    version: int = 1


class Heading(Struct, frozen=True):
    """The part of a coverage-to-date file that says which format and version it is."""

    format: str = ""
    version: object = None
    facts: _FactsHeading = _FactsHeading()


class Columns(Struct, frozen=True):
    """Every exposure, as columns. `target` is an index into the config's target list.

    `marks` adds 1 for superseded, 2 for SAA, 4 for an outage, 8 for a glitch and 16 for a go-back.
    Lists of what was flown add 32 for missing, 64 for a glitch and 128 for flown though superseded.
    """

    obs_id: list[str]
    start_s: list[_Time]
    end_s: list[_Time]
    target: list[Annotated[int, Meta(ge=-1, le=5_000_000)]]
    visit_length: list[Annotated[int, Meta(ge=0, le=255)]]
    marks: list[Annotated[int, Meta(ge=0, le=255)]]


class CoverageFile(Struct, frozen=True, kw_only=True):
    """The content of a coverage-to-date file.

    `flags_issued_us` is when each exposure was last flagged or unflagged, in Unix µs. `predict` is
    the orbit file that the next plan carries over, unless it is very large. `used_plan_ids` were
    published, but are not among `plans`. The file's `version` is its config's, or 3 if it holds
    what a reader of version 2 would refuse or misread. `facts` has a version of its own.
    """

    format: Literal["sps-coverage"] = "sps-coverage"
    version: Literal[1, 2, 3] = 1
    revision: str
    all_sky_digest: str | None
    config: Config | None
    outages: list[Outage]
    flags_issued_us: dict[str, int]
    plans: list[PlanRecord]
    exposures: Columns
    past: FixedPast | UnsetType = UNSET
    predict: bytes | UnsetType = UNSET
    flag_notes: dict[str, FlagNote] | UnsetType = UNSET
    special: list[Special] | UnsetType = UNSET
    withdrawn: list[str] | UnsetType = UNSET
    used_plan_ids: (
        list[Annotated[str, Meta(pattern=r"^\d{4}W\d\d_[12][A-Z]{1,6}$")]] | UnsetType
    ) = UNSET
    facts: StoredFacts | UnsetType = UNSET


class _CountedColumns(Struct):
    start_s: list[float]
    target: list[int]
    marks: list[int]


class _FileWithoutIds(CoverageFile, frozen=True, kw_only=True):
    exposures: _CountedColumns  # type: ignore[assignment]


def compressed(data: bytes) -> bytes:
    return data if data.startswith(GZIP_MARK) else gzip.compress(data, 1, mtime=0)


def expanded(data: bytes, source: object = None, max_bytes: int = LARGE_FILE_BYTES) -> bytes:
    if not data.startswith(GZIP_MARK):
        return data
    try:
        whole = gzip.GzipFile(fileobj=io.BytesIO(data)).read(max_bytes + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError("the gzip data is damaged or cut short", source) from None
    if len(whole) > max_bytes:
        raise InputError(f"unpacks to more than {max_bytes // 2**20} MiB", source)
    return whole


def parse(data: bytes, source: object = None) -> CoverageFile:
    data = expanded(data, source)
    text = data if data.startswith(b'{"') else decode(data, source)
    try:
        heading = msgspec.json.decode(text, type=Heading)
        if heading.format != FORMAT:
            raise InputError("this is not a coverage-to-date file", source)
        if heading.version not in VERSIONS:
            cause = f"coverage file version {quoted(heading.version)} is not supported"
            is_newer = isinstance(heading.version, int) and heading.version > VERSIONS[-1]
            kind = NewerFileError if is_newer else InputError
            newer = "it was written by a newer version, and " * is_newer
            raise kind(f"{cause}: {newer}this program reads versions 1 to 3", source)
        if heading.facts.version > 1:
            cause = f"its facts are of version {heading.facts.version}, and this program reads 1"
            raise NewerFileError(
                f"the coverage file was written by a newer version: {cause}", source
            )
        file = msgspec.json.decode(text, type=CoverageFile)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"the coverage file is damaged: {error}", source) from None
    if fault := _fault(file):
        raise InputError(f"the coverage file is damaged: {fault}", source)
    return file


def parse_without_ids(data: bytes) -> CoverageFile:
    """Read what a running coverage service has exported, with only the columns that are counted.

    The exposures' ids would take most of the memory, so they are left empty. Nothing is checked.
    """
    lean = msgspec.json.decode(expanded(data), type=_FileWithoutIds)
    start_s, target, marks = map(np.array, msgspec.structs.astuple(lean.exposures))
    columns: Any = [""] * len(marks), start_s, (), target, (), marks
    fields: dict[str, Any] = asdict(lean) | {"exposures": Columns(*columns)}
    return CoverageFile(**fields)


def _fault(file: CoverageFile) -> str | None:
    lengths = {len(column) for column in msgspec.structs.astuple(file.exposures)}
    counts = [plan.exposures for plan in file.plans]
    if lengths != {sum(counts)} or min(counts, default=0) < 0:
        return "its columns and its plans disagree on the number of exposures"
    ids = list(filter(None, file.exposures.obs_id))
    lists = [word.value for word in file.facts.flown] if file.facts else []
    if len(set(ids)) < len(ids) and not lists:  # the mission may have given one of our ids
        return "an exposure id is repeated"
    for flown in lists:
        rows = [*flown.glitched, *(row for run in flown.runs for row in run)]
        if max(rows, default=-1) >= sum(counts) or any(a > b for a, b in flown.runs):
            return f"the list {quoted(flown.name)} has exposures that the file lacks"
    if file.config is None:
        return "it has plans but no config" if file.plans else None
    targets = target_list(file.config)
    if targets.all_sky_digest != file.all_sky_digest:
        return "its config does not give the all-sky target list that it was counted on"
    for request in file.special or ():
        if fault := special_fault(request, real_plane(file.config)):
            return f"special request {quoted(request.name)}: {fault}"
    first = 0
    for plan in file.plans:
        numbers = file.exposures.target[first : (first := first + plan.exposures)]
        added, standard = plan.added_fields or (), targets.deep_lists[0]
        edges = [standard.first, *(edge for one in added for edge in (one.first, one.stop))]
        if edges != sorted(edges) or edges[2:-1:2] != edges[3::2]:
            return f"the added fields of plan {quoted(plan.plan_id)} overlap or leave a gap"
        known = added or plan.deep_digest == standard.digest
        if known and max(numbers, default=0) >= (added[-1] if added else standard).stop:
            return f"target {max(numbers)} is not in the target list"
        if any(one.row >= plan.exposures for one in plan.pointings or ()):
            return "a list of flown exposures has more pointings than exposures"
        if any(row >= plan.exposures for row, _ in plan.stated_years or ()):
            return "a list of flown exposures states the year of a row that it lacks"
        if not -1e9 < plan.start_s <= plan.end_s < 4e9:
            return f"plan {quoted(plan.plan_id)} has an impossible span"
    return None


def export(record: ExposureRecord, predict: bytes | None = None) -> bytes:
    """The coverage-to-date file, which may take along the predict in force."""
    rows = record.tally.rows
    names = Columns.__struct_fields__[1:]
    return to_json(
        CoverageFile(
            version=_version(record),
            revision=record.revision,
            all_sky_digest=target_list(record.config).all_sky_digest if record.config else None,
            config=record.config,
            outages=record.outages,
            flags_issued_us=dict(sorted(record.flags.issued_us.items())),
            plans=[replace(plan, steps=without_scores(plan.steps)) for plan in record.plans],
            exposures=Columns(record.tally.obs_ids, *(rows[name].tolist() for name in names)),
            past=record.past,
            predict=predict or UNSET,
            flag_notes=dict(sorted(record.flags.notes.items())) or UNSET,
            special=list(record.special.requests.values()) or UNSET,
            withdrawn=sorted(record.special.withdrawn) or UNSET,
            used_plan_ids=sorted(record.reserved_ids - {one.plan_id for one in record.plans})
            or UNSET,
            facts=_stored_facts(record),
        )
    )


def _version(record: ExposureRecord) -> Literal[1, 2, 3]:
    """The oldest that can hold the record, so that earlier releases open all that they can."""
    if not record.config:
        return 1
    configs = (record.config, *(plan.settings.config for plan in record.plans if plan.settings))
    is_new = (
        any(config.deep.flown_north for config in configs)
        or any(one.orbit.node_drift_min or one.mission.bad_week_share for one in configs)
        or any(plan.stated_years or plan.not_flown for plan in record.plans)
        or any(step.go_back == "go_back_s56" for plan in record.plans for step in plan.steps)
    )
    return 3 if is_new else record.config.version


def _settled(past: FixedPast, record: ExposureRecord) -> FixedPast:
    """What no retraction can free of a past that comes with no facts: all that no flag explains."""
    is_flagged = past.flown_s == record.last_flagged_s
    return FixedPast(past.uplinked_until_s, None if is_flagged else past.flown_s)


def _stored_facts(record: ExposureRecord) -> StoredFacts | UnsetType:
    """The facts, unless the rest of the file says it all, as it does for a simulation."""
    settled = record.settled_past
    words = {
        name: [word for word in book.every if word.stamp.issued_us]
        for name, book in record.facts.books.items()
    }
    if not any(words.values()) and settled == _settled(record.past, record):
        return UNSET
    return StoredFacts(
        version=1,
        reports=record.facts.reports,
        uplinked_until_s=settled.uplinked_until_s,
        flown_s=settled.flown_s,
        **words,
    )


def fill(record: R, file: CoverageFile) -> R:
    """Put the content of a coverage-to-date file in an empty record."""
    record.config, record.revision, record.plans = file.config, file.revision, file.plans
    record.outages = file.outages
    record.flags.issued_us, record.flags.notes = file.flags_issued_us, file.flag_notes or {}
    record.special.requests = {one.id: one for one in file.special or ()}
    record.special.withdrawn = set(file.withdrawn or ())
    record.reserve_plan_ids(file.used_plan_ids or ())
    first = 0
    for plan in file.plans:
        assert file.config
        record.special.add_exposures(first, plan.pointings or ())
        part = slice(first, first := first + plan.exposures)
        columns = {name: values[part] for name, values in asdict(file.exposures).items()}
        obs_ids = columns.pop("obs_id")
        record.tally.append(file.config, plan, obs_ids, **columns)
        if plan.plan_id:
            record.plan_ids.add(plan.plan_id)
        else:
            record.reserve_ids_in(obs_ids)
    record.facts.outages.take_all(Word(one, Stamp()) for one in file.outages)
    if facts := file.facts:
        for name, book in record.facts.books.items():
            book.take_all(getattr(facts, name))
        record.facts.reports = facts.reports
        record.settled_past = FixedPast(facts.uplinked_until_s, facts.flown_s)
    elif file.past:
        record.settled_past = _settled(file.past, record)
    else:  # release 0.1 kept only the evidence
        rows = record.tally.rows
        imported = np.repeat([not p.plan_id for p in file.plans], [p.exposures for p in file.plans])
        known = np.isin(file.exposures.obs_id, list(file.flags_issued_us))
        known |= imported.astype(bool) | (rows["marks"] & GLITCH_MARK > 0)
        record.note_flown(rows["start_s"][known & (rows["marks"] & SUPERSEDED_MARK == 0)])
    return record
