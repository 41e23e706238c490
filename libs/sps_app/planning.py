"""One plan's run through the services, which ends in a folder of files."""

from collections.abc import Callable
from pathlib import Path

from sps_app import plan_output
from sps_app.client.core import Client, Event, open_client
from sps_app.fetching import FetchedPlan, with_inputs
from sps_app.inputs import config_for_coverage, read_config, read_predict, with_lists
from sps_app.plan_options import PlanOptions, Prepared, prepare
from sps_app.stack.event_loop import run_async
from sps_app.stack.local import Say
from sps_common.errors import InputError
from sps_common.messages.subjects import Key
from sps_common.model.config import Config


def plan_into_folder(
    out: Path,
    key: Key,
    given: PlanOptions,
    state: Path | None,
    url: str | None,
    on_event: Callable[[Event], None],
    say: Say,
    log: Say | None,
) -> plan_output.WrittenPlan:
    """Have the services make a plan, then write and verify its files. See `open_client`."""
    kept, early = bool(url or state), None
    if kept and given.reads_with_last_config:
        read_predict(given.file("orbit"), given.satellite)
    else:
        early = _prepared(given, read_config(given.config))
    if given.replan and not kept:
        raise InputError("--replan needs the earlier plans: give --state DIR or --server URL")
    if given.hold and not kept:
        raise InputError("--hold needs a place to keep the plan: give --state DIR or --server URL")
    plan_output.check_writable(out)
    completed_id = None

    async def ask() -> FetchedPlan:
        nonlocal completed_id
        async with open_client(
            state,
            url,
            log=log,
            on_wait=say,
            meanwhile=plan_output.load_report_code,
            only_dry_runs=key.lane == "dryrun",
        ) as client:
            request, predict, orbit = (
                await _for_coverage(client, given, early) if kept or not early else early
            )
            if predict:
                await client.store(predict.data, predict.name)
            plan = await client.plan(
                request, dry_run=key.lane == "dryrun", request_id=key.request_id, on_event=on_event
            )
            completed_id = plan.completed.plan_id
            return await with_inputs(client, plan, orbit)

    try:
        return run_async(ask()).write(out)
    except BaseException:
        if kept and completed_id:
            say(f"plan {completed_id} is complete; `sps fetch {key.request_id}` gives its files")
        raise


async def _for_coverage(client: Client, given: PlanOptions, early: Prepared | None) -> Prepared:
    """The request on kept coverage. `early` was prepared without knowing that coverage's config."""
    if early and given.config:
        held = await client.coverage()
        if held.end_utc and held.model_version != early.request.config.version:
            return _prepared(given, config_for_coverage(given.config, await client.next_config()))
    return early or _prepared(given, await client.next_config())


def _prepared(given: PlanOptions, config: Config) -> Prepared:
    config = with_lists(config, given.deep_targets, given.all_sky_targets)
    return prepare(given, config, is_own=bool(given.config or given.has_lists))
