"""`sps verify`"""

import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sps_cli.inputs import (
    ConfigOption,
    JsonOption,
    OrbitOption,
    SatelliteOption,
    print_json,
    read_config,
    read_orbit,
)
from sps_common.errors import InputError
from sps_common.files.text import InputWarning

if TYPE_CHECKING:
    from sps_common.arrays import Floats
    from sps_common.model.config import Config
    from sps_common.model.jobs import Sky


def verify(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...", help="Plans or lists of exposures, or a folder that holds them."
        ),
    ],
    orbit_file: OrbitOption = None,
    satellite: SatelliteOption = None,
    config_file: ConfigOption = None,
    requirements_only: Annotated[
        bool,
        typer.Option(
            "--requirements-only", help="Exit with 0 if only the planned margins are broken."
        ),
    ] = False,
    every_violation: Annotated[
        bool, typer.Option("--all", help="List every violation, not just the first 20.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Check a plan, or a list of exposures, against every limit.

    Several files are checked as one timeline. Without --orbit, a plan is checked against the
    vectors in its own rows, and a list against the nominal orbit.
    """
    from sps_ephemeris.core import sky_at
    from sps_verify import verify_files
    from sps_verify.summary import summary

    config = read_config(config_file)
    orbit = read_orbit(orbit_file, config, satellite) if orbit_file or satellite else None

    def nominal_sky(times_s: "Floats") -> "Sky":
        return sky_at(read_orbit(None, config), times_s)

    paths = [found for path in files for found in files_to_verify(path)]
    if config_file is None:
        mention_other_config(paths[0].parent / "config.toml", config)
    verdict = verify_files(
        paths,
        config,
        partial(sky_at, orbit) if orbit else None,
        orbit_name=str(orbit_file),
        nominal_sky=nominal_sky,
        timing_error=True,
    )
    if as_json:
        print_json(verdict)
    else:
        typer.echo(summary(verdict, config, every_violation=every_violation))
    if not (verdict.within_requirements if requirements_only else verdict.ok):
        raise typer.Exit(1)


def files_to_verify(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    found = sorted(path.rglob("plan.csv")) or list(path.glob("observations.csv"))
    if not found:
        raise InputError("the folder holds no plan.csv or observations.csv", path)
    return found


def mention_other_config(saved: Path, config: "Config") -> None:
    """A plan never chooses the limits that it is judged by, but the user should know of them."""
    with suppress(InputError):
        if saved.is_file() and read_config(saved) != config:
            message = f"checking against the default model, not {saved}; to use that, give --config"
            warnings.warn(message, InputWarning, stacklevel=1)
