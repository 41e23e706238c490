"""`sps simulate`"""

import gc
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sps_cli.bus_options import Remarks, run_async
from sps_cli.inputs import (
    ConfigOption,
    DeepTargetsOption,
    JsonOption,
    OrbitOption,
    OutagesOption,
    SatelliteOption,
    print_json,
)
from sps_cli.mission_options import DaysOption, GlitchRateOption, OverwriteOption, StartOption
from sps_common.files.text import printable

if TYPE_CHECKING:
    from sps_analysis.mission_summary import MissionSummary
    from sps_app.simulation.mission import SimulatedMission


def simulate(
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="Folder for the results.")],
    days: DaysOption = None,
    start: StartOption = None,
    policy: Annotated[
        str | None, typer.Option(metavar="paper|lookahead", help="How visits are chosen.")
    ] = None,
    glitch_rate: GlitchRateOption = None,
    seed: Annotated[
        int, typer.Option(metavar="N", min=0, max=2**63 - 1, help="For the plans and the glitches.")
    ] = 0,
    config_file: ConfigOption = None,
    deep_targets: DeepTargetsOption = None,
    orbit_file: OrbitOption = None,
    satellite: SatelliteOption = None,
    outages_file: OutagesOption = None,
    bus: Annotated[
        bool, typer.Option("--bus", help="Run the services, on a NATS server of their own.")
    ] = False,
    write_plans: Annotated[
        bool, typer.Option("--write-plans", help="Write each period's plan.csv under plans/.")
    ] = False,
    overwrite: OverwriteOption = False,
    as_json: JsonOption = False,
) -> None:
    """Simulate a mission: plan period after period, and feed glitches back.

    After an interruption, the same command resumes and gives the same result.
    """
    from msgspec.structs import asdict, replace

    from sps_app.simulation.files import PLANS_FOLDER, RESULT_FILES
    from sps_app.simulation.mission import SimulatedMission
    from sps_app.simulation.setup import read_policy, read_scenario
    from sps_cli.mission_text import summary_rows

    policy_name = read_policy(policy)
    scenario, predict = read_scenario(
        config_file=config_file,
        deep_targets=deep_targets,
        days=days,
        start=start,
        glitch_rate=glitch_rate,
        orbit_file=orbit_file,
        satellite=satellite,
        outages_file=outages_file,
    )
    mission = SimulatedMission(replace(scenario, policy=policy_name, seed=seed), predict)
    summary = _run(mission, out, bus, write_plans, overwrite)
    names = [*RESULT_FILES, *([PLANS_FOLDER] if write_plans else [])]
    if as_json:
        print_json({"ok": True, **asdict(summary), "files": [str(out / name) for name in names]})
        return
    files = ("Files", f"{out}: {', '.join(names)}")
    for label, text in [*summary_rows(summary, scenario.config), files]:
        typer.echo(printable(f"{label:<11} {text}"))


def _run(
    mission: "SimulatedMission", out: Path, bus: bool, write_plans: bool, overwrite: bool
) -> "MissionSummary":
    from sps_app.simulation.files import MissionFiles
    from sps_app.simulation.history import Period
    from sps_app.simulation.out_folder import claimed
    from sps_cli.progress import meter
    from sps_common.astro.timescale import DAY_S

    files = MissionFiles(out, mission, write_plans)

    def days_done(period: Period) -> float:
        return (period.steps[-1].end_s - mission.scenario.start_s) / DAY_S

    def on_period(period: Period) -> None:
        files.save(period)
        progress.reach(days_done(period))

    with claimed(out), meter(mission.scenario.days, "days") as progress:
        files.start_or_resume(overwrite, lambda period: progress.skip_to(days_done(period)))
        if done := mission.history.plans:
            progress.say(f"resuming after plan {done} of {len(mission.requests)}")
        # Planning makes few cycles but millions of objects, and the collector would walk them all.
        usual_thresholds = gc.get_threshold()
        gc.set_threshold(200_000)
        try:
            if bus:
                run_async(mission.fly_on_bus(on_period, Remarks()))
            else:
                mission.fly(on_period)
            return files.finish()
        except KeyboardInterrupt:
            progress.say("the finished plans are saved: the same command resumes")
            raise
        finally:
            gc.set_threshold(*usual_thresholds)
