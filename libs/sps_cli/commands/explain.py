"""`sps explain`"""

from pathlib import Path
from typing import Annotated

import typer

from sps_cli import options, uses
from sps_cli.printing import print_json
from sps_common.errors import InputError

_QUESTIONS = ("step", "exposure", "time", "target time", "target", "ra dec", "lon lat")


def explain(
    plan: Annotated[
        Path, uses.RESULTS, options.argument("PLAN", "A folder from `sps plan` or `sps simulate`.")
    ],
    step: Annotated[int | None, options.value("N", "Why this step?")] = None,
    exposure: Annotated[
        str | None, options.value("ID", "Why the visit that has this exposure?")
    ] = None,
    time: Annotated[
        str | None, options.named("--time TIME", "Why the step then under way?")
    ] = None,
    target: Annotated[
        str | None, options.value("N", "Why not this number or name at --time, or at the start?")
    ] = None,
    ra: Annotated[
        str | None, options.value("ANGLE", "Which exposures see it? Degrees or h:m:s.")
    ] = None,
    dec: Annotated[str | None, options.value("ANGLE", "Degrees or d:m:s.")] = None,
    lon: Annotated[
        str | None, options.value("ANGLE", "As --ra, but in the J2000 ecliptic.")
    ] = None,
    lat: Annotated[str | None, options.value("ANGLE", "Degrees or d:m:s.")] = None,
    orbit_file: options.Orbit = None,
    satellite: options.Satellite = None,
    as_json: options.Json = False,
    config_file: options.Config = None,
) -> None:
    """Say why a step was chosen, why a target was not, or which exposures see a position.

    Without --config, the model is the plan's own config.toml. To look beyond a plan that was made
    on a predict, give --orbit with --target. A simulation or an archive table has no steps, so it
    answers --time and --exposure with the exposure alone.
    """
    given = {"step": step, "exposure": exposure, "target": target, "time": time}
    position = {"ra": ra, "dec": dec, "lon": lon, "lat": lat}
    asked = " ".join(name for name, value in (given | position).items() if value is not None)
    if asked not in _QUESTIONS:
        raise InputError(
            "ask one question: --step N, --exposure ID, --time TIME, --target N [--time TIME], "
            "--ra with --dec, or --lon with --lat"
        )

    from sps_analysis.explain.text import answer_text
    from sps_app.explain import explained

    asked_of = explained(plan, time, config_file)
    if angles := [text for text in position.values() if text is not None]:
        answer = asked_of.position(angles[0], angles[1], equatorial=ra is not None)
    elif target is not None:
        answer = asked_of.target(target, orbit_file, satellite)
    else:
        answer = asked_of.step(step, exposure)
    if as_json:
        print_json(answer)
    else:
        typer.echo(answer_text(answer))
