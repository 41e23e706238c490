"""The options that commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sps_cli import uses
from sps_cli.printing import Remarks

if TYPE_CHECKING:
    from sps_app.client.opening import Address


def file(flag: str, text: str) -> Any:
    return typer.Option(flag, metavar="FILE", help=text)


def folder(text: str) -> Any:
    return typer.Option("--out", metavar="DIR", help=text)


def switch(flag: str, text: str) -> Any:
    return typer.Option(flag, help=text)


def value(metavar: str, text: str, least: int | None = None, most: int | None = None) -> Any:
    """An option that has the name of its parameter."""
    return typer.Option(metavar=metavar, min=least, max=most, help=text)


Config = Annotated[Path | None, uses.INPUT, file("--config", "TOML file of changes to the model.")]
DeepTargets = Annotated[
    Path | None, uses.INPUT, file("--deep-targets", "Your own deep-field pointings.")
]
AllSkyTargets = Annotated[
    Path | None, uses.INPUT, file("--all-sky-targets", "Your own all-sky list.")
]
Orbit = Annotated[
    Path | None,
    uses.INPUT,
    file("--orbit", "Orbit predict: TLE, OMM, OEM, SPK or a Horizons table."),
]
Satellite = Annotated[
    str | None,
    typer.Option(
        "--satellite", metavar="NAME", help="Name or number to pick from a predict of several."
    ),
]
Passes = Annotated[
    Path | None, uses.INPUT, file("--passes", "Booked contacts: station, start_utc, end_utc.")
]
Outages = Annotated[
    Path | None, uses.INPUT, file("--outages", "Spans with no science: start_utc, end_utc.")
]
Special = Annotated[
    Path | None,
    uses.SPECIAL_TABLE,
    file("--special", "Special requests: name, ra, dec, start_utc, end_utc and more."),
]
Json = Annotated[bool, switch("--json", "Print one JSON object.")]
State = Annotated[
    Path | None,
    uses.STATE,
    typer.Option("--state", metavar="DIR", help="Folder that keeps plans and coverage."),
]
Server = Annotated[
    str | None,
    typer.Option(
        "--server",
        metavar="URL",
        help="A running system. Other users can see this, but not $SPS_SERVER.",
    ),
]
HttpHost = Annotated[
    str,
    typer.Option(
        "--http-host", metavar="ADDRESS", help="Where /metrics, /healthz and /readyz listen."
    ),
]
Policy = Annotated[
    str | None,
    typer.Option(
        "--policy", metavar="paper|lookahead", help="How visits are chosen. Default: lookahead."
    ),
]
FlightRules = Annotated[
    Path | None,
    uses.INPUT,
    file("--flight-rules", "TOML file of limits and timing that no plan may loosen."),
]
NoFlightRules = Annotated[
    bool, switch("--no-flight-rules", "Lift the flight rules that the store has.")
]
OverridePast = Annotated[
    bool, switch("--override-past", "Replace steps that are uplinked or flown.")
]
PlanId = Annotated[str, typer.Argument(metavar="ID", help="A plan id or a request id.")]
Timeout = Annotated[
    float,
    typer.Option(
        "--timeout", metavar="SECONDS", help="Fail a plan that takes longer. Up to 21600."
    ),
]

# For `sps simulate` and `sps sweep`.
Days = Annotated[
    float | None, typer.Option("--days", metavar="N", help="Default: to the end of the mission.")
]
Start = Annotated[
    str | None,
    typer.Option(
        "--start",
        metavar="TIME",
        help="Start of science. With `simulate --from`, of the forecast.",
    ),
]
GlitchRate = Annotated[
    float | None,
    typer.Option(
        "--glitch-rate", metavar="SHARE", help="Exposures flagged after each plan. Default: 0.02."
    ),
]
Overwrite = Annotated[
    bool, switch("--overwrite", "Discard an earlier run in the folder, and start again.")
]


def address(state: Path | None, server: str | None) -> "Address":
    """Where `--state` or `--server` says that operations are run."""
    from sps_app.client.opening import Address  # slow to import, and help has no need of it

    return Address(state, server, Remarks())
