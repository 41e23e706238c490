"""`sps simulate`"""

from pathlib import Path
from typing import Annotated

from sps_cli import options, uses
from sps_cli.printing import Remarks, print_json, print_rows


def simulate(
    out: Annotated[
        Path, uses.SIMULATION_FOLDER, options.named("--out DIR", "Folder for the results.")
    ],
    from_path: Annotated[
        Path | None,
        uses.COVERAGE,
        options.named(
            "--from COVERAGE",
            "Forecast from a state folder, a coverage file or a table of flown exposures.",
        ),
    ] = None,
    days: options.Days = None,
    start: options.Start = None,
    policy: options.Policy = None,
    glitch_rate: options.GlitchRate = None,
    seed: Annotated[int, options.value("N", "For the plans and the glitches.", 0, 2**63 - 1)] = 0,
    config_file: options.Config = None,
    deep_targets: options.DeepTargets = None,
    all_sky_targets: options.AllSkyTargets = None,
    orbit_file: options.Orbit = None,
    satellite: options.Satellite = None,
    outages_file: options.Outages = None,
    special: options.Special = None,
    bus: Annotated[
        bool, options.switch("--bus", "Run the services, on a NATS server of their own.")
    ] = False,
    write_plans: Annotated[
        bool, options.switch("--write-plans", "Write each period's plan.csv under plans/.")
    ] = False,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
    like_flight: Annotated[
        bool,
        options.switch(
            "--like-flight", "With the real mission's losses and, unless --policy, its order."
        ),
    ] = False,
) -> None:
    """Simulate a mission: plan period after period, and feed glitches back.

    After an interruption, the same command resumes and gives the same result.
    """
    from msgspec import to_builtins
    from msgspec.structs import replace

    from sps_app.inputs import read_policy
    from sps_app.simulation.files import RESULT_FILES, begun_config
    from sps_app.simulation.run import run_simulation
    from sps_app.simulation.setup import read_scenario
    from sps_cli.mission_text import summary_rows
    from sps_cli.progress import meter
    from sps_common.plans.names import PLANS_FOLDER

    policy_name = read_policy("flight" if like_flight and policy is None else policy)
    scenario, predict, coverage = read_scenario(
        config_file=config_file,
        deep_targets=deep_targets,
        all_sky_targets=all_sky_targets,
        days=days,
        start=start,
        glitch_rate=glitch_rate,
        orbit_file=orbit_file,
        satellite=satellite,
        outages_file=outages_file,
        say=Remarks(),
        version=begun_config(out, overwrite),
        from_path=from_path,
        special_file=special,
        like_flight_for=policy_name if like_flight else None,
    )
    scenario = replace(scenario, policy=policy_name, seed=seed)
    with meter(scenario.days, "days") as progress:
        summary = run_simulation(
            scenario, predict, out, bus, write_plans, overwrite, progress, coverage
        )
    names = [*RESULT_FILES, *([PLANS_FOLDER] if write_plans else [])]
    if as_json:
        print_json({"ok": True, **to_builtins(summary), "files": [str(out / n) for n in names]})
    else:
        files = ("Files", f"{out}: {', '.join(names)}")
        print_rows([*summary_rows(summary, scenario.config), files])
