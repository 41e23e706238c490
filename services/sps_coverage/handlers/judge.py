"""Judges the timeline in force after each change, and publishes how it stands."""

import asyncio
import time
from collections.abc import Callable
from typing import TypeVar

import msgspec
import structlog
from msgspec.structs import replace

from sps_common.bus.connection import BusError
from sps_common.bus.records import Write
from sps_common.bus.shell import Shell
from sps_common.errors import InputError
from sps_common.messages import subjects
from sps_common.messages.standing import CandidateStanding, Standing
from sps_common.messages.work import to_json
from sps_common.model.step_forms import without_scores
from sps_common.model.steps import Step
from sps_coverage.handlers.sky import Ephemeris
from sps_coverage.ledger.core import Ledger
from sps_coverage.ledger.judgement.predicts import Checks
from sps_coverage.ledger.judgement.problems import Proposal
from sps_coverage.ledger.judgement.standing import candidate_standing, standing_of
from sps_coverage.ledger.records import HeldPlan
from sps_coverage.metrics import CoverageMetrics
from sps_coverage.store.journal import Journal
from sps_coverage.store.kept import Kept
from sps_coverage.store.rules import Rules
from sps_verify.verdict import Violation

T = TypeVar("T")

_RETRY_UNCHECKED_S = 10.0
_decode_step = msgspec.json.Decoder(Step).decode

log = structlog.get_logger()


class Judge:
    """The maker of judgements, which remembers every check on a predict. `last` is its latest."""

    def __init__(
        self, shell: Shell, journal: Journal, rules: Rules, metrics: CoverageMetrics | None = None
    ) -> None:
        self._metrics = metrics
        self._shell, self._bus, self._journal, self._rules = shell, shell.bus, journal, rules
        self._kept, self._lock = Kept(shell.bus), asyncio.Lock()
        self._violations: dict[object, list[Violation]] = {}
        self._steps: dict[str, tuple[Step, ...]] = {}
        self._published_for: tuple[object, ...] = ()
        self._published_s = 0.0
        self.last: Standing | None = None

    def checks(self) -> Checks:
        return Checks(self._violations)

    async def make_due(self, checks: Checks) -> bool:
        """Make the checks that a judgement has asked for. Says whether there were any."""
        due, ephemeris = list(checks.due.values()), Ephemeris(self._bus)
        config = self._journal.last_read.settings().config
        for check in due:
            result: list[Violation] | str
            try:
                sky = await ephemeris.sky(check.orbit, config, check.span_s)
                result = await self._shell.compute(check.violations, sky)
            except (BusError, InputError) as error:
                result = f"it could not be checked on this predict: {error}"[:1000]
            await self._shell.compute(checks.keep, check, result)
        return bool(due)

    async def settled(self, judge: Callable[[Ledger, Checks], T]) -> T:
        """What `judge` says of the ledger once it has every check. The ledger is free meanwhile."""
        checks = self.checks()
        while True:
            async with self._journal.current() as ledger:
                found = await self._shell.compute(judge, ledger, checks)
            if not await self.make_due(checks):
                return found

    async def open_candidates(self, held: list[HeldPlan] | None = None) -> dict[str, Proposal]:
        """The candidates that no plan, import or cancel has overtaken, by request id."""
        held = await self._kept.all_held() if held is None else held
        async with self._journal.current() as ledger:
            held = [
                one for one in held
                if one.admission.revision == ledger.revision
                and not one.is_cancelled(self._journal.cancelled)
            ]  # fmt: skip
        steps = {one.steps_digest: await self._steps_of(one) for one in held}
        self._steps = steps
        return {one.request_id: Proposal(one.admission, steps[one.steps_digest]) for one in held}

    async def _steps_of(self, held: HeldPlan) -> tuple[Step, ...]:
        if steps := self._steps.get(held.steps_digest):
            return steps
        lines = (await self._kept.file(held.steps_digest) or b"").splitlines()
        return await self._shell.compute(without_scores, map(_decode_step, lines))

    def of_candidates(
        self, ledger: Ledger, checks: Checks, candidates: dict[str, Proposal]
    ) -> list[CandidateStanding]:
        return [
            candidate_standing(ledger, checks, request_id, one, self._rules.in_force)
            for request_id, one in candidates.items()
            if one.admission.revision == ledger.revision
        ]

    async def standing(self) -> Standing:
        """How the timeline stands now, as it fits half a message."""
        candidates = await self.open_candidates()

        def judge(ledger: Ledger, checks: Checks) -> Standing:
            return standing_of(ledger, checks, self.of_candidates(ledger, checks, candidates))

        found = await self.settled(judge)
        while len(to_json(found)) > self._bus.room_bytes // 2 and (
            found.problems or found.candidates
        ):
            found = replace(found, problems=found.problems[:-1], candidates=found.candidates[:-1])
        self.last = found
        if self._metrics:
            self._metrics.standing = found
        return found

    async def publish(self) -> Standing:
        """Publish the standing, unless it is the last one published."""
        async with self._lock:
            # One users.conf allows both, and an empty message on the standing would be stored.
            is_allowed = await self._bus.may_publish(subjects.SKY)
            while True:
                # It is read first, so that no replica can overwrite a newer judgement.
                stored = await self._bus.record(subjects.STANDING) if is_allowed else None
                inputs = await self._inputs()
                data = to_json(standing := await self.standing())
                if is_allowed and self._journal.sequence and (not stored or stored.data != data):
                    write = Write(subjects.STANDING, data, stored.sequence if stored else 0)
                    if not await self._bus.put(write):
                        await asyncio.sleep(0.05)
                        continue
                    log.info("judged the timeline", state=standing.state, limit=standing.limit)
                self._published_for, self._published_s = inputs, time.monotonic()
                return standing

    async def publish_if_due(self) -> None:
        """Publish after a change that no report brought, and retry what could not be checked."""
        last, age_s = self.last, time.monotonic() - self._published_s
        states = (last.state, *(one.state for one in last.candidates)) if last else ()
        is_unchecked = "unchecked" in states or bool(last and "unchecked" in last.problem_counts)
        if await self._inputs() != self._published_for or (
            is_unchecked and age_s > _RETRY_UNCHECKED_S
        ):
            await self.publish()

    async def _inputs(self) -> tuple[object, ...]:
        held = await self._bus.last_sequence(f"{subjects.LEDGER_HELD}.*")
        return self._bus.reconnects, held, await self._bus.last_sequence(subjects.LEDGER_ENTRIES)
