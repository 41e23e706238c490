"""Fixes what a request is planned from, so that later changes cannot alter a redone plan."""

import hashlib
from collections.abc import Container
from datetime import UTC, datetime

from msgspec import Struct
from msgspec.structs import replace

from sps_common.bus.client import TooLargeError
from sps_common.bus.shell import Shell
from sps_common.errors import InputError, PlanningError
from sps_common.files.text import quoted
from sps_common.messages.events import PlanCompleted, PlanRequest
from sps_common.messages.subjects import Key
from sps_common.messages.work import RELEASE, Order, from_json, pack
from sps_common.model.config import Config
from sps_common.model.jobs import MAX_PASS_S
from sps_common.model.repairs import Repair
from sps_common.model.special import SpecialStatus
from sps_common.model.steps import EndState, Step
from sps_coverage.ledger.core import Ledger
from sps_coverage.ledger.facts.words import unix_us
from sps_coverage.ledger.gate import check_candidate, check_predict, check_rules
from sps_coverage.ledger.judgement.standing import NOTICES_OF_THE_MOMENT
from sps_coverage.ledger.records import Admission
from sps_coverage.store.kept import Kept
from sps_coverage.store.rules import usual_config

# The most JSON that a step takes for each knot of its track, and for all else.
_KNOT_BYTES, _STEP_BYTES = 240, 8192


class ConflictError(PlanningError):
    """A change of coverage that rules a plan out."""


class CancelledRequestError(PlanningError):
    """The request was cancelled after its planning had ended, but before it was committed."""


class Frozen(Struct, frozen=True):
    """An admitted request. `packed_snapshot` is for selection: counts, or a candidate's steps.

    `rules` are those that it had to keep. `special` and `repair` are what a released candidate
    reported.
    """

    admission: Admission
    packed_snapshot: bytes
    before: EndState | None = None
    request_digest: str | None = None
    rules: Config | None = None
    is_held: bool = False
    released_from: str | None = None
    special: tuple[SpecialStatus, ...] = ()
    repair: Repair | None = None

    def order(self, timeout_s: float) -> Order:
        """What the other services are to do for it."""
        job, settings = self.admission.job, self.admission.settings
        if settings is None:
            raise InputError("release 0.1 admitted this request; send it again under a new id")
        digest = hashlib.sha256(self.packed_snapshot).hexdigest()
        return Order(job, settings.orbit, bool(self.released_from), timeout_s, RELEASE, digest)

    def gives(self, order: Order) -> bool:
        return order == self.order(order.timeout_s)


def check_announceable(config: Config, room_bytes: int) -> None:
    """Refuse a config with which a step might not fit one message."""
    step_s = config.downlink.track_step_s
    if (size := _STEP_BYTES + round(MAX_PASS_S / step_s) * _KNOT_BYTES) > room_bytes:
        what = f"the longest contact, with downlink.track_step_s = {step_s:g},"
        raise TooLargeError(what, size, room_bytes)


def freeze(
    ledger: Ledger, key: Key, request: PlanRequest, digest: str, rules: Config | None
) -> Frozen:
    admission = ledger.admit(request, usual_config(rules), unix_us(datetime.now(UTC)))
    may_be_flown = key.lane == "plan" or request.hold
    rules = rules if may_be_flown else None
    if rules:
        check_rules(admission.job.config, rules)
    if may_be_flown:
        check_predict(admission, rules)
    snapshot = ledger.snapshot(admission)
    packed = pack(snapshot, compress=True)
    return Frozen(admission, packed, snapshot.state, digest, rules, is_held=request.hold)


async def freeze_release(
    shell: Shell,
    ledger: Ledger,
    request: PlanRequest,
    digest: str,
    rules: Config | None,
    cancelled: Container[Key] = (),
) -> Frozen:
    """The same for a candidate, whose job and steps are taken as they were reviewed."""
    kept = Kept(shell.bus)
    held = await kept.held(Key.checked(request.release or "").request_id)
    if held is None or held.is_cancelled(cancelled):
        state = "was cancelled" if held else "is not that of a held plan"
        raise InputError(f"request {quoted(request.release)} {state}")
    steps, event = await kept.file(held.steps_digest), await kept.file(held.event_digest)
    assert steps
    assert event
    reviewed = from_json(event, PlanCompleted, "candidate")
    admission = replace(
        held.admission,
        notices=tuple(one for one in reviewed.notices if one.code not in NOTICES_OF_THE_MOMENT),
        overrides_past=request.override_past,
        stamp=replace(held.admission.stamp, by=request.by, reason=request.reason),
    )
    job = admission.job
    try:
        ledger.check_committable(admission)
        if not (reviewed.basis and reviewed.basis.track_rate_deg_s):
            decoded = (from_json(line, Step, "candidate") for line in steps.splitlines())
            await shell.compute(check_candidate, decoded, job.config)
    except PlanningError as error:
        raise ConflictError(f"candidate {job.plan_id} cannot be released: {error}") from None
    if rules:
        check_rules(job.config, rules)
    check_predict(admission, rules)
    before = (await shell.compute(ledger.snapshot, admission)).state
    packed = pack(steps, compress=True)
    return Frozen(
        admission,
        packed,
        before,
        digest,
        rules,
        released_from=held.request_id,
        special=reviewed.special or (),
        repair=reviewed.repair or None,
    )
