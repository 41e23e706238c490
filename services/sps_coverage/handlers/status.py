"""Coverage's part of `sps status`. It must be answered even while the server fails writes."""

import contextlib
from datetime import UTC, datetime

import nats

from sps_common.astro.timescale import format_time, from_datetime
from sps_common.bus.connection import DamagedStoreError
from sps_common.bus.shell import Shell
from sps_common.messages import streams
from sps_common.messages.store import PlanSpan, PredictAge, StoreStatus, StreamSize
from sps_common.model.in_force import Timeline
from sps_coverage.handlers.judge import Judge
from sps_coverage.ledger.listing import predict_times
from sps_coverage.ledger.records import PlanRecord
from sps_coverage.store.guard import Guard
from sps_coverage.store.journal import Journal
from sps_coverage.store.rules import Rules

_CONSUMERS = {"plans": streams.REQUESTS, "dryruns": streams.REQUESTS, "glitches": streams.GLITCHES}


async def store_status(
    shell: Shell,
    journal: Journal,
    guard: Guard,
    whole: bool,
    rules: Rules | None = None,
    judge: Judge | None = None,
) -> StoreStatus:
    bus, queue, standing = shell.bus, {}, None
    if not bus.failures.trouble():
        await guard.check(probe=True, whole=whole)
        with contextlib.suppress(DamagedStoreError):
            async with journal.current():
                pass
            standing = await judge.standing() if judge and not shell.damage else None
    for consumer, stream in _CONSUMERS.items():
        with contextlib.suppress(nats.errors.Error):
            info = await bus.js.consumer_info(stream, consumer)
            queue[consumer] = (info.num_pending or 0) + (info.num_ack_pending or 0)
    ledger, now_s = journal.last_read, from_datetime(datetime.now(UTC))
    plans = [one for one in ledger.plans if one.plan_id and one.stands and not shell.damage]
    timeline = Timeline(plans)
    predict = None
    if not shell.damage and (times := predict_times(ledger)):
        epoch_utc = format_time(times.since_s) if times.is_epoch else None
        predict = PredictAge(times.name, now_s - times.since_s, format_time(times.end_s), epoch_utc)
    return StoreStatus(
        damage=shell.any_damage(),
        is_read_whole=guard.is_read_whole,
        notes=guard.notes,
        streams={
            n: StreamSize(one.state.messages, one.state.bytes) for n, one in guard.streams.items()
        },
        queue=queue,
        in_force=_span(timeline.at(now_s)),
        last_plan=_span(timeline.last),
        predict=predict,
        flight_rules=rules.described() if rules else None,
        model_version=ledger.config.version if ledger.config else None,
        timeline=standing,
    )


def _span(plan: PlanRecord | None) -> PlanSpan | None:
    return PlanSpan(plan.plan_id, *map(format_time, (plan.start_s, plan.end_s))) if plan else None
