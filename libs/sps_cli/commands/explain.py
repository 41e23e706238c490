"""`sps explain`"""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sps_cli.inputs import (
    JsonOption,
    OrbitOption,
    SatelliteOption,
    print_json,
    read_config,
    read_orbit,
    read_time,
)
from sps_common.errors import InputError

if TYPE_CHECKING:
    from sps_analysis.explain.folder import KnownSky
    from sps_common.files.plan_file import PlanRows
    from sps_common.model.config import Config

_QUESTIONS = ("step", "exposure", "time", "target time", "target", "ra dec", "lon lat")


def explain(
    plan: Annotated[
        Path, typer.Argument(metavar="PLAN", help="A folder from `sps plan`, or its plan.csv.")
    ],
    step: Annotated[int | None, typer.Option(metavar="N", help="Why this step?")] = None,
    exposure: Annotated[
        str | None, typer.Option(metavar="ID", help="Why the visit that has this exposure?")
    ] = None,
    time: Annotated[
        str | None, typer.Option("--time", metavar="TIME", help="Why the step then under way?")
    ] = None,
    target: Annotated[
        int | None,
        typer.Option(metavar="N", help="Why not this target at --time, or at the plan's start?"),
    ] = None,
    ra: Annotated[
        str | None, typer.Option(metavar="ANGLE", help="Which exposures see it? Degrees or h:m:s.")
    ] = None,
    dec: Annotated[str | None, typer.Option(metavar="ANGLE", help="Degrees or d:m:s.")] = None,
    lon: Annotated[
        str | None, typer.Option(metavar="ANGLE", help="The same, in the J2000 ecliptic.")
    ] = None,
    lat: Annotated[str | None, typer.Option(metavar="ANGLE", help="Degrees or d:m:s.")] = None,
    orbit_file: OrbitOption = None,
    satellite: SatelliteOption = None,
    as_json: JsonOption = False,
) -> None:
    """Say why a step was chosen, why a target was not, or which exposures see a position.

    The model is the config.toml beside the plan. To look beyond a plan that was made on a
    predict, give --orbit with --target.
    """
    given = {"step": step, "exposure": exposure, "target": target, "time": time}
    position = {"ra": ra, "dec": dec, "lon": lon, "lat": lat}
    asked = " ".join(name for name, value in (given | position).items() if value is not None)
    if asked not in _QUESTIONS:
        raise InputError(
            "ask one question: --step N, --exposure ID, --time TIME, --target N [--time TIME], "
            "--ra with --dec, or --lon with --lat"
        )

    from sps_analysis.explain import folder
    from sps_analysis.explain.position import direction_of, explain_position
    from sps_analysis.explain.step import explain_step
    from sps_analysis.explain.target import explain_target
    from sps_analysis.explain.text import Answer, answer_text
    from sps_common.files.observations import from_plan
    from sps_common.files.plan_file import read_plan

    time_s = None if time is None else read_time(time, "--time")
    plan_file = plan / "plan.csv" if plan.is_dir() else plan
    rows, saved = read_plan(plan_file), plan_file.with_name("config.toml")
    config = read_config(saved if saved.exists() else None)
    answer: Answer
    if angles := [text for text in position.values() if text is not None]:
        direction = direction_of(angles[0], angles[1], equatorial=ra is not None)
        answer = explain_position(direction, from_plan(rows, config), config)
    else:
        steps = folder.read_steps(rows)
        time_s = steps[0].start_s if time_s is None else time_s
        if target is not None:
            orbit = _known_sky(rows, config, orbit_file, satellite)
            answer = explain_target(target, time_s, rows, steps, orbit, config)
        elif step is not None:
            answer = explain_step(folder.step_numbered(steps, step), config)
        elif exposure is not None:
            answer = explain_step(folder.step_of_exposure(steps, exposure), config)
        else:
            answer = explain_step(folder.step_at(steps, time_s), config)
    if as_json:
        print_json(answer)
    else:
        typer.echo(answer_text(answer))


def _known_sky(
    rows: "PlanRows", config: "Config", orbit_file: Path | None, satellite: str | None
) -> "KnownSky":
    """The predict given; else the nominal orbit if the plan was made on it; else the plan's own."""
    from sps_analysis.explain.folder import SAME_ORBIT_KM, KnownSky, offset_km, own_sky
    from sps_ephemeris.core import sky_at

    orbit = read_orbit(orbit_file, config, satellite)
    known = KnownSky(orbit.name, partial(sky_at, orbit), orbit.check_span)
    if orbit_file:
        return known
    apart_km = offset_km(rows, known)
    return known if apart_km is not None and apart_km < SAME_ORBIT_KM else own_sky(rows)
