"""`sps verify`"""

from pathlib import Path
from typing import Annotated

import typer

from sps_cli import options, uses
from sps_cli.printing import print_result


def verify(
    files: Annotated[
        list[Path] | None,
        uses.RESULTS,
        options.argument("FILE", "Plans or lists of exposures, or a folder that holds them."),
    ] = None,
    orbit_file: options.Orbit = None,
    satellite: options.Satellite = None,
    config_file: options.Config = None,
    requirements_only: Annotated[
        bool,
        options.switch(
            "--requirements-only", "Exit with 0 if only the planned margins are broken."
        ),
    ] = False,
    every_violation: Annotated[
        bool, options.switch("--all", "List every violation, not just the first 20.")
    ] = False,
    as_json: options.Json = False,
    state: options.State = None,
    server: options.Server = None,
) -> None:
    """Check a plan, or a list of exposures, against every limit.

    Several files are checked as one timeline, without what a replan among them supersedes.
    Without --orbit, a plan is checked against the vectors in its own rows, and a list against the
    nominal orbit.

    With --state or --server it checks the plans in force on the predict in force, with all that
    has been reported. Any arguments are then ids of plans or candidates.
    """
    from sps_app.checks import checking_model, given_sky, verify_paths, verify_timeline
    from sps_verify.summary import summary

    if options.is_deployed(files, state, server) or not files:
        from sps_cli.files import deployed_in

        found = deployed_in(options.address(state, server), files, config_file)
        config, sky = found.config, given_sky(orbit_file, found.config, satellite)
        verdict = found.completing(verify_timeline(found.timeline, config, sky, str(orbit_file)))
    else:
        config = checking_model(files, config_file)
        verdict = verify_paths(files, config, orbit_file, satellite, mention_saved=not config_file)
    print_result(as_json, verdict, summary(verdict, config, every_violation=every_violation))
    if not (verdict.within_requirements if requirements_only else verdict.ok):
        raise typer.Exit(1)
