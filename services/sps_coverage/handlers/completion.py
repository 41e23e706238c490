"""From a plan's stored steps to its `completed` event: verify, then commit or hold."""

from collections.abc import Sequence
from datetime import UTC, datetime
from functools import partial
from typing import Any

import msgspec
from msgspec import UNSET
from msgspec.structs import replace

from sps_common.astro.timescale import from_datetime
from sps_common.bus.order_work import OrderWork, OtherVersionError
from sps_common.bus.shell import Shell
from sps_common.errors import InputError, PlanningError, SpsError
from sps_common.files.config_file import dump_config
from sps_common.messages.events import PlanCompleted, steps_digest
from sps_common.messages.store import LEDGER_HEADER
from sps_common.messages.subjects import Key
from sps_common.messages.work import CANCELLED, Order, Planned, Predict, from_json, to_json, unpack
from sps_common.model.jobs import CoverageSnapshot, EphemerisChunk
from sps_common.model.notices import gravest_first
from sps_common.model.step_forms import without_scores
from sps_common.model.steps import Step
from sps_coverage.handlers.freezing import CancelledRequestError, ConflictError, Frozen
from sps_coverage.handlers.judge import Judge
from sps_coverage.ledger import repairs
from sps_coverage.ledger.announcements import basis_of, completed_event, event_heading, report_of
from sps_coverage.ledger.core import Ledger
from sps_coverage.ledger.entries import PlanCommitted
from sps_coverage.ledger.facts.reports import FactsReported, is_news
from sps_coverage.ledger.gate import check_plan, check_rules
from sps_coverage.ledger.judgement.predicts import Checks
from sps_coverage.ledger.judgement.problems import Judgement, Proposal
from sps_coverage.ledger.judgement.standing import notices_for, objection, worded
from sps_coverage.ledger.records import Admission, HeldPlan, PlanReport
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

    def __init__(
        self, shell: Shell, journal: Journal, rules: Rules | None = None, judge: Judge | None = None
    ) -> None:
        self._rules = rules or Rules(journal, None)
        self._judge = judge or Judge(shell, journal, self._rules)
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
        steps: Sequence[Step] = await self._shell.compute(list, map(_decode_step, payloads))
        if admission.job.old_contacts is not None:
            frozen = await self._shell.compute(_as_repaired, frozen, steps)
            admission = frozen.admission
        sky = SampledSky([chunk.sky for chunk in chunks])
        verdict = await self._shell.compute(check_plan, admission, steps, sky, frozen.before)
        steps = await self._shell.compute(without_scores, steps)
        completed = completed_event(
            steps,
            planned.digest,
            verdict,
            **heading_of(key, frozen, predict),
            notices=admission.notices + planned.notices,
            special=frozen.special or planned.special or UNSET,
            special_cost=planned.special_cost or UNSET,
            repair=frozen.repair or UNSET,
        )
        config = dump_config(admission.job.config).encode()
        if key.lane == "dryrun":
            async with self._journal.current():
                self._check_wanted(key, frozen)
        if key.lane == "dryrun" and not frozen.is_held:
            await self._bus.put_file(config)
            return await self._judge.settled(partial(_judged, admission, steps, completed))
        await self._rules.store()
        await self._kept.keep(config)
        if predict.digest and not await self._kept.has(predict.digest):
            await self._kept.keep(await self._bus.get_file(predict.digest))
        if not frozen.is_held:
            return await self._commit(frozen, tuple(steps), completed, abandoned)
        completed = await self._judge.settled(partial(_judged, admission, steps, completed))
        await self._hold(frozen, payloads, completed)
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
        await self._journal.write_from(partial(_predict_of, frozen.admission, event))
        earlier = await self._kept.held(held.request_id)
        if not earlier or earlier.event_digest != held.event_digest:
            await self._kept.hold(held)

    async def _commit(
        self, frozen: Frozen, steps: tuple[Step, ...], completed: PlanCompleted, abandoned: bool
    ) -> PlanCompleted:
        admission, key = frozen.admission, Key("plan", completed.request_id)
        checks, made = self._judge.checks(), list[PlanCompleted]()

        def make(ledger: Ledger) -> PlanCommitted | None:
            made.clear()
            if ledger.counts_request(key.request_id):
                return None
            if abandoned:
                raise ConflictError("the command that asked for it ended before it was committed")
            self._check_wanted(key, frozen)
            try:
                ledger.check_committable(admission)
                if self._rules.in_force != frozen.rules:
                    raise PlanningError("the flight rules changed while this plan was made")
                for rules in self._rules.binding:
                    check_rules(admission.job.config, rules)
            except (InputError, PlanningError) as error:
                raise ConflictError(str(error)) from None
            event = _judged(admission, steps, completed, ledger, checks, is_binding=True)
            if checks.due:
                return None
            made.append(event)
            return PlanCommitted(
                admission, steps, _report(ledger, admission, event), to_json(event)
            )

        await self._journal.write_from(make)
        while await self._judge.make_due(checks):
            await self._journal.write_from(make)
        return made[0] if made else await self.committed_event(key) or completed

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


def _as_repaired(frozen: Frozen, steps: Sequence[Step]) -> Frozen:
    old = unpack(frozen.packed_snapshot, CoverageSnapshot).old
    assert old
    admission, repair = repairs.finished(frozen.admission, steps, old)
    return replace(frozen, admission=admission, repair=repair)


def _report(ledger: Ledger, admission: Admission, event: PlanCompleted) -> PlanReport:
    return report_of(event, admission.job.config, ledger, from_datetime(datetime.now(UTC)))


def _judged(
    admission: Admission,
    steps: Sequence[Step],
    event: PlanCompleted,
    ledger: Ledger,
    checks: Checks,
    is_binding: bool = False,
) -> PlanCompleted:
    """The event with notices of how things stand. If `is_binding`, that may rule the plan out."""
    notices = list(event.notices)
    if admission.revision == ledger.revision:
        proposal = Proposal(admission, steps, _report(ledger, admission, event))
        judged = Judgement(ledger, checks, proposal)
        if is_binding and not checks.due and (problem := objection(judged, event.plan_id)):
            raise ConflictError(f"by what has been reported since it began, {worded(problem)}")
        notices += notices_for(ledger, judged, proposal)
    return replace(event, notices=tuple(gravest_first(notices)))


def _predict_of(admission: Admission, event: PlanCompleted, ledger: Ledger) -> FactsReported | None:
    """The predict that came with a candidate, as a fact that outlives it."""
    word = ledger.predict_given(admission, _report(ledger, admission, event))
    if not (word and word.value.source):
        return None
    entry = FactsReported(kind="predict", stamp=word.stamp, predicts=(word.value,))
    return entry if is_news(ledger, entry, is_dated=True) else None


async def _piece(work: OrderWork, *tokens: str | int) -> bytes:
    if not (stored := await work.find(work.key.work(*tokens))):
        raise SpsError(_EXPIRED)
    return stored.data
