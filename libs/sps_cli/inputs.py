"""The options that commands share, and the files those options name."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sps_common.errors import InputError

if TYPE_CHECKING:
    from sps_common.model.config import Config
    from sps_ephemeris.orbit import Orbit

ConfigOption = Annotated[
    Path | None,
    typer.Option("--config", metavar="FILE", help="TOML file of changes to the model."),
]
DeepTargetsOption = Annotated[
    Path | None,
    typer.Option("--deep-targets", metavar="FILE", help="Your own deep-field pointings."),
]
OrbitOption = Annotated[
    Path | None,
    typer.Option(
        "--orbit", metavar="FILE", help="Orbit predict: TLE, OMM, OEM, SPK or a Horizons table."
    ),
]
SatelliteOption = Annotated[
    str | None,
    typer.Option(
        "--satellite", metavar="NAME", help="Name or number to pick from a predict of several."
    ),
]
PassesOption = Annotated[
    Path | None,
    typer.Option("--passes", metavar="FILE", help="Booked contacts: station, start_utc, end_utc."),
]
OutagesOption = Annotated[
    Path | None,
    typer.Option("--outages", metavar="FILE", help="Spans with no science: start_utc, end_utc."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]


def read_config(path: Path | None, deep_targets: Path | None = None) -> "Config":
    from sps_common.files.config_file import load_config

    config = load_config(path)
    if deep_targets is None:
        return config
    from sps_common.files.target_file import with_deep_targets

    return with_deep_targets(config, deep_targets)


def read_orbit(path: Path | None, config: "Config", satellite: str | None = None) -> "Orbit":
    """The predict in a file, or the nominal orbit without one."""
    if path is None:
        if satellite is not None:
            raise InputError("--satellite picks from a predict, so it needs --orbit")
        from sps_ephemeris.nominal import nominal_orbit

        return nominal_orbit(config)
    from sps_common.files.text import read_bytes
    from sps_ephemeris.load import load_orbit

    return load_orbit(read_bytes(path), str(path), config, satellite)


def read_time(text: str, option: str) -> float:
    """The instant given to an option such as `--start`."""
    from sps_common.files.time_text import parse_times

    return float(parse_times([text], option)[0])


def print_json(result: object) -> None:
    """Print a struct, or plain values, as the command's one JSON object."""
    import msgspec

    typer.echo(msgspec.json.encode(result).decode())
