"""From a plan's stored steps to its `completed` event: verify, then commit or hold."""

from datetime import UTC, datetime
from typing import Any

import msgspec
from msgspec import UNSET

from sps_common.astro.timescale import from_datetime
from sps_common.bus.order_work import OrderWork, OtherVersionError
from sps_common.bus.shell import Shell
from sps_common.errors import InputError, PlanningError, SpsError
from sps_common.files.config_file import dump_config
from sps_common.messages.events import PlanCompleted, steps_digest
from sps_common.messages.store import LEDGER_HEADER
from sps_common.messages.subjects import Key
from sps_common.messages.work import CANCELLED, Order, Planned, Predict, from_json, to_json, unpack
from sps_common.model.jobs import EphemerisChunk
from sps_common.model.steps import Step
from sps_coverage.handlers.freezing import CancelledRequestError, ConflictError, Frozen
from sps_coverage.ledger.announcements import basis_of, completed_event, event_heading, report_of
from sps_coverage.ledger.core import Ledger
from sps_coverage.ledger.entries import PlanCommitted
from sps_coverage.ledger.exposure_record import without_scores
from sps_coverage.ledger.gate import check_plan, check_rules
from sps_coverage.ledger.records import HeldPlan
from sps_coverage.store.journal import Journal
from sps_coverage.store.kept import Kept
from sps_coverage.store.rules import Rules
from sps_verify.steps import SampledSky

_EXPIRED = "its working data expired before it could be verified"
_decode_step = msgspec.json.Decoder(Step).decode


def heading_of(key: Key, frozen: Frozen, predict: Predict) -> dict[str, Any]:
    """The fields that `accepted` and `completed` share, the verdict aside."""
    return event_heading(key, frozen.admission) | {
        "basis": basis_of(frozen.admission, predict, frozen.rules),
        "request_digest": frozen.request_digest,
        "held": frozen.is_held,
        "released_from": frozen.released_from,
    }


class Completion:
    """The last stage of a request: its plan is checked, and then committed or held."""

    def __init__(self, shell: Shell, journal: Journal, rules: Rules | None = None) -> None:
        self._rules = rules or Rules(journal, None)
        self._shell, self._bus, self._journal = shell, shell.bus, journal
        self._kept = Kept(shell.bus)

    async def complete(
        self, key: Key, frozen: Frozen, planned: Planned, abandoned: bool
    ) -> PlanCompleted:
        """Raises `UnsafePlanError` or `ConflictError`, and then nothing has changed."""
        admission = frozen.admission
        if planned.order is None:
            raise OtherVersionError("selection", None)
        if not (work := await OrderWork.read(self._bus, key)):
            raise SpsError(_EXPIRED)
        if planned.order != work.name or not frozen.gives(unpack(work.packed, Order)):
            raise ConflictError("its steps were planned for another order with the same id")
        payloads = [one.data for one in await self._bus.read_all(key.event("step"))]
        if steps_digest(payloads) != planned.digest:
            raise SpsError(
                "the stored steps are not those that selection made; do its replicas differ?"
            )
        chunks = [
            unpack(await _piece(work, "ephemeris", index), EphemerisChunk)
            for index in range(admission.job.chunk_count)
        ]
        predict = unpack(await _piece(work, "predict"), Predict)
        steps = await self._shell.compute(without_scores, map(_decode_step, payloads))
        sky = SampledSky([chunk.sky for chunk in chunks])
        verdict = await self._shell.compute(check_plan, admission, steps, sky, frozen.before)
        completed = completed_event(
            steps,
            planned.digest,
            verdict,
            **heading_of(key, frozen, predict),
            notices=admission.notices + planned.notices,
            special=frozen.special or planned.special or UNSET,
            special_cost=planned.special_cost or UNSET,
        )
        config = dump_config(admission.job.config).encode()
        if key.lane == "dryrun":
            async with self._journal.current():
                self._check_wanted(key, frozen)
        if key.lane == "dryrun" and not frozen.is_held:
            await self._bus.put_file(config)
            return completed
        await self._rules.store()
        await self._kept.keep(config)
        if predict.digest and not await self._kept.has(predict.digest):
            await self._kept.keep(await self._bus.get_file(predict.digest))
        if frozen.is_held:
            await self._hold(frozen, payloads, completed)
        else:
            await self._commit(frozen, steps, completed, abandoned)
        return completed

    def _check_wanted(self, key: Key, frozen: Frozen) -> None:
        """Raise if the request or its candidate is cancelled, as far as the journal is read."""
        if key in self._journal.cancelled:
            raise CancelledRequestError(CANCELLED.cause)
        if frozen.released_from and Key("dryrun", frozen.released_from) in self._journal.cancelled:
            raise ConflictError(f"candidate {frozen.released_from} was cancelled meanwhile")

    async def _hold(self, frozen: Frozen, payloads: list[bytes], event: PlanCompleted) -> None:
        steps = await self._kept.keep(b"".join(payload + b"\n" for payload in payloads))
        digest = await self._kept.keep(to_json(event))
        held = HeldPlan(event.request_id, frozen.admission, steps, digest)
        earlier = await self._kept.held(held.request_id)
        if not earlier or earlier.event_digest != held.event_digest:
            await self._kept.hold(held)

    async def _commit(
        self, frozen: Frozen, steps: tuple[Step, ...], completed: PlanCompleted, abandoned: bool
    ) -> None:
        admission, request_id = frozen.admission, completed.request_id

        def is_needed(ledger: Ledger) -> bool:
            if ledger.counts_request(request_id):
                return False
            if abandoned:
                raise ConflictError("the command that asked for it ended before it was committed")
            self._check_wanted(Key("plan", request_id), frozen)
            try:
                ledger.check_committable(admission)
                if self._rules.in_force != frozen.rules:
                    raise PlanningError("the flight rules changed while this plan was made")
                for rules in self._rules.binding:
                    check_rules(admission.job.config, rules)
            except (InputError, PlanningError) as error:
                raise ConflictError(str(error)) from None
            return True

        async with self._journal.current() as ledger:
            now_s = from_datetime(datetime.now(UTC))
            report = report_of(completed, admission.job.config, ledger, now_s)
        entry = PlanCommitted(admission, steps, report, to_json(completed))
        await self._journal.write(entry, is_needed)

    async def committed_event(self, key: Key) -> PlanCompleted | None:
        """The `completed` event of a request that the ledger counts already."""
        async with self._journal.current() as ledger:
            is_counted = key.lane == "plan" and ledger.counts_request(key.request_id)
        commit = await self._journal.commit_of(key.request_id) if is_counted else None
        return from_json(commit.event, PlanCompleted, "event") if commit and commit.event else None

    async def headers_of(self, event: PlanCompleted) -> dict[str, str] | None:
        """Which of the ledger's messages could be rebuilt from a committed plan's events."""
        commit = self._journal.commits.get(event.request_id)
        if event.dry_run or not (commit and event.basis):
            return None
        digests = filter(None, (event.basis.config_digest, event.basis.predict.digest))
        sequences = [*[await self._kept.sequence_of(one) for one in digests], commit[0]]
        if event.basis.flight_rules and 0 < self._journal.rules_sequence < commit[0]:
            sequences.insert(0, self._journal.rules_sequence)
        return {LEDGER_HEADER: " ".join(map(str, sequences))}


async def _piece(work: OrderWork, *tokens: str | int) -> bytes:
    if not (stored := await work.find(work.key.work(*tokens))):
        raise SpsError(_EXPIRED)
    return stored.data
