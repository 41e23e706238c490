"""One plan: its request, and the run through the services that ends in a folder of files."""

from collections.abc import Callable
from pathlib import Path

from msgspec.structs import replace

from sps_app import plan_output
from sps_app.client import Event, PublishedPlan, open_client
from sps_app.event_loop import run_async
from sps_app.inputs import PredictFile, first_start_s, read_policy, read_time
from sps_app.stack import Say
from sps_common.astro.timescale import DAY_S
from sps_common.errors import InputError
from sps_common.files.schedules import read_outages, read_passes
from sps_common.messages import events
from sps_common.messages.subjects import Key
from sps_common.model.config import Config
from sps_ephemeris.orbit import Orbit
from sps_verify import Verdict


def checked_request(
    config: Config,
    orbit: Orbit,
    start: str | None,
    days: float | None,
    policy: str | None,
    seed: int,
    passes_file: Path | None,
    outages_file: Path | None,
    replan: bool = False,
    timeout_s: float = events.DEFAULT_TIMEOUT_S,
) -> events.PlanRequest:
    """The request, with everything checked that can be before any service starts."""
    policy_name = read_policy(policy)
    if days is not None and not events.MIN_PERIOD_S / DAY_S <= days <= events.MAX_PERIOD_DAYS:
        raise InputError(
            f"--days {days:g}: a plan lasts from {events.MIN_PERIOD_S:g} s "
            f"to {events.MAX_PERIOD_DAYS:g} days"
        )
    if not 0 < timeout_s <= events.MAX_TIMEOUT_S:
        raise InputError(f"--timeout must be above 0 and at most {events.MAX_TIMEOUT_S:g}")
    start_s = None if start is None else read_time(start, "--start")
    length_s = (days or config.mission.period_days) * DAY_S
    if start_s is not None and not replan:
        orbit.check_span(start_s, start_s + length_s)
    passes = None
    if passes_file is not None:
        booked = read_passes(passes_file, config)
        passes = tuple(events.BookedPass(one.station, one.start_s, one.end_s) for one in booked)
    return events.PlanRequest(
        start=start_s,
        first_start=first_start_s(orbit, config, length_s),
        days=days,
        replan=replan,
        policy=policy_name,
        seed=seed,
        passes=passes,
        outages=() if outages_file is None else events.outage_spans(read_outages(outages_file)),
        config=config,
        timeout_s=timeout_s,
    )


def plan_into_folder(
    out: Path,
    key: Key,
    request: events.PlanRequest,
    predict: PredictFile | None,
    orbit: Orbit,
    state: Path | None,
    url: str | None,
    on_event: Callable[[Event], None],
    say: Say,
    log: Say | None,
) -> tuple[events.PlanCompleted, Verdict]:
    """Have the services make a plan, then write and verify its files. See `open_client`."""
    kept = bool(url or state)
    if request.replan and not kept:
        raise InputError("--replan needs the earlier plans: give --state DIR or --server URL")
    plan_output.check_writable(out)

    async def ask() -> PublishedPlan:
        async with open_client(state, url, log=log, on_wait=say) as client:
            source = await client.store_orbit(*predict) if predict else None
            return await client.plan(
                replace(request, orbit=source),
                dry_run=key.lane == "dryrun",
                request_id=key.request_id,
                on_event=on_event,
            )

    plan = run_async(ask())
    try:
        return plan.completed, plan_output.write_files(out, plan, orbit, request.config)
    except BaseException:
        if kept:
            again = f"for its files, repeat the command with --request-id {key.request_id}"
            say(f"plan {plan.completed.plan_id} is complete; {again}")
        raise
