"""`sps plan`"""

from functools import partial
from pathlib import Path
from typing import Annotated

from sps_cli import options, uses
from sps_cli.printing import Remarks, echo
from sps_cli.start_up import load_logging, services_standing_by


def plan(
    out: options.PlanOut,
    orbit_file: Annotated[
        Path | None,
        uses.INPUT,
        options.file("--orbit", "Predict: TLE, OMM, OEM, SPK or a Horizons table. Or `nominal`."),
    ] = None,
    satellite: options.Satellite = None,
    start: Annotated[
        str | None,
        options.value("TIME", "Default: the end of the last plan, or the start of science."),
    ] = None,
    days: Annotated[float | None, options.value("N", "Up to 31. Default: one period, 3.5.")] = None,
    period: Annotated[
        str | None, options.value("ID", "One of the mission's half weeks, such as 2026W51_1.")
    ] = None,
    policy: options.Policy = None,
    seed: Annotated[int, options.value("N", "For the dither and random draws.", 0, 2**63 - 1)] = 0,
    config_file: options.Config = None,
    deep_targets: options.DeepTargets = None,
    all_sky_targets: options.AllSkyTargets = None,
    passes_file: options.Passes = None,
    outages_file: Annotated[
        Path | None,
        uses.INPUT,
        options.file("--outages", "Spans with no science: start_utc, end_utc. Or `none`."),
    ] = None,
    special: options.Special = None,
    replan: Annotated[
        bool, options.switch("--replan", "Replace what was planned from --start on.")
    ] = False,
    override_past: options.OverridePast = False,
    dry_run: Annotated[
        bool, options.switch("--dry-run", "Write the files, but publish and count nothing.")
    ] = False,
    hold: Annotated[
        bool, options.switch("--hold", "Keep it as a candidate, for `sps release`.")
    ] = False,
    state: options.State = None,
    server: options.Server = None,
    request_id: Annotated[
        str | None, options.value("ID", "With the same id, a repeat fetches the same plan.")
    ] = None,
    timeout: options.Timeout = 300,
    verbose: Annotated[bool, options.switch("--verbose", "Show the services' logs.")] = False,
    as_json: options.Json = False,
    by: options.By = None,
    reason: options.Reason = "",
    keep: Annotated[
        bool, options.switch("--keep", "With --replan: repair, and change as little as possible.")
    ] = False,
) -> None:
    """Plan one period, write it to a folder and verify what was written.

    The predict is the last that was reported or given. The config, passes and outages carry over
    from the last plan unless they are given.
    Special requests stay open until they are done, expire or are withdrawn.
    Unless it is given a running system, this starts NATS and the services, and stops them again.
    """
    load_logging()
    from sps_app.client.core import request_key
    from sps_app.client.opening import announced_in, server_url
    from sps_common.errors import InputError

    if hold and dry_run:
        raise InputError("give --hold or --dry-run, not both: a dry run is not kept")
    url, key = server_url(state, server), request_key(request_id, dry_run or hold)
    with services_standing_by(not (url or announced_in(state))):
        # These load while the services' code does.
        from sps_app.plan_options import PlanOptions
        from sps_cli.files import plan_into_folder
        from sps_cli.plan_text import print_plan
        from sps_cli.progress import plan_progress

        given = PlanOptions(
            start=start,
            days=days,
            period=period,
            policy=policy,
            seed=seed,
            config=config_file,
            deep_targets=deep_targets,
            all_sky_targets=all_sky_targets,
            orbit=orbit_file,
            satellite=satellite,
            passes=passes_file,
            outages=outages_file,
            special=special,
            replan=replan,
            override_past=override_past,
            hold=hold,
            keep=keep,
            timeout_s=timeout,
            sender=options.sender(by, reason),
        )
        log = partial(echo, err=True) if verbose else None
        with plan_progress(hidden=verbose) as on_event:
            written = plan_into_folder(out, key, given, state, url, on_event, Remarks(), log)
    print_plan(written, as_json, kept=bool(url or state))
