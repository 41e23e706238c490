"""`sps targets`"""

from pathlib import Path
from typing import Annotated

import typer

from sps_cli.inputs import (
    ConfigOption,
    DeepTargetsOption,
    JsonOption,
    print_json,
    read_config,
    read_orbit,
    read_time,
)
from sps_common.errors import InputError


def targets(
    out: Annotated[Path, typer.Option("--out", metavar="FILE", help="CSV file to write.")],
    survey: Annotated[
        int | None,
        typer.Option("--survey", metavar="N", min=1, max=4, help="Only this all-sky survey."),
    ] = None,
    deep: Annotated[bool, typer.Option("--deep", help="Only the deep fields.")] = False,
    time: Annotated[
        str | None,
        typer.Option("--time", metavar="TIME", help="Give the deep attitudes at this time."),
    ] = None,
    config_file: ConfigOption = None,
    deep_targets: DeepTargetsOption = None,
    as_json: JsonOption = False,
) -> None:
    """Export the target lists.

    The deep tiles turn with the Sun. Without --time they are written as they lie at the start of
    science, with pa_deg empty, which in a list given to --deep-targets means "face the Sun".
    """
    import numpy as np

    from sps_analysis.target_export import write_targets
    from sps_common.arrays import unit
    from sps_common.astro.attitude import icrf_to_ecliptic
    from sps_common.model.calendar import science_start_s
    from sps_common.model.targets import target_list
    from sps_ephemeris.core import sky_at

    if survey and (deep or time is not None):
        raise InputError("--survey picks all-sky targets, so it cannot go with --deep or --time")
    config = read_config(config_file, deep_targets)
    time_s = science_start_s(config.mission) if time is None else read_time(time, "--time")
    sun_km = sky_at(read_orbit(None, config), [time_s]).sun_km
    known = target_list(config)
    part = known.survey_targets(survey) if survey else slice(known.all_sky_size * deep, None)
    numbers = np.arange(known.size)[part]
    sun = unit(icrf_to_ecliptic(sun_km[0]))
    write_targets(out, numbers, config, sun, freeze_deep=time is not None)
    if as_json:
        print_json({"ok": True, "file": str(out), "targets": len(numbers)})
    else:
        typer.echo(f"Wrote {len(numbers):,} targets to {out}", err=True)
