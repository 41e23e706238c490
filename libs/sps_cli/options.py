"""The options that commands share."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sps_cli import uses
from sps_cli.printing import Remarks
from sps_common.errors import InputError

if TYPE_CHECKING:
    from sps_app.client.opening import Address
    from sps_app.sender import Sender


def argument(metavar: str, text: str) -> Any:
    return typer.Argument(metavar=metavar, help=text)


def named(usage: str, text: str) -> Any:
    """An option as it is typed, such as `--time TIME`."""
    flag, metavar = usage.split()
    return typer.Option(flag, metavar=metavar, help=text)


def file(flag: str, text: str) -> Any:
    return named(f"{flag} FILE", text)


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
    str | None, named("--satellite NAME", "Name or number to pick from a predict of several.")
]
Passes = Annotated[
    Path | None,
    uses.INPUT,
    file("--passes", "Booked contacts: station, start_utc, end_utc. Or `auto`."),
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
    Path | None, uses.STATE, named("--state DIR", "Folder that keeps plans and coverage.")
]
Server = Annotated[
    str | None,
    named("--server URL", "A running system. Other users can see this, but not $SPS_SERVER."),
]
HttpHost = Annotated[
    str, named("--http-host ADDRESS", "Where /metrics, /healthz and /readyz listen.")
]
Policy = Annotated[
    str | None,
    named("--policy paper|lookahead|flight", "How visits are chosen. Default: lookahead."),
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
By = Annotated[
    str | None, named("--by NAME", "Who you are, for `sps log`. Default: $SPS_BY, or your login.")
]
Reason = Annotated[str, named("--reason TEXT", "Why, for `sps log`.")]
Issued = Annotated[
    str | None, named("--issued TIME", "When the report was issued. The last one holds.")
]
Retract = Annotated[bool, switch("--retract", "Take back exactly this report.")]
PlanId = Annotated[str, argument("ID", "A plan id or a request id.")]
Timeout = Annotated[
    float, named("--timeout SECONDS", "Fail a plan that takes longer. Up to 21600.")
]

PlanOut = Annotated[Path, uses.PLAN_FOLDER, named("--out DIR", "Folder for the plan's files.")]

# For `sps simulate` and `sps sweep`.
Days = Annotated[float | None, named("--days N", "Default: to the end of the mission.")]
Start = Annotated[
    str | None, named("--start TIME", "Start of science. With `simulate --from`, of the forecast.")
]
GlitchRate = Annotated[
    float | None, named("--glitch-rate SHARE", "Exposures flagged after each plan. Default: 0.02.")
]
Overwrite = Annotated[
    bool, switch("--overwrite", "Discard an earlier run in the folder, and start again.")
]


def address(state: Path | None, server: str | None) -> "Address":
    """Where `--state` or `--server` says that operations are run."""
    from sps_app.client.opening import Address  # slow to import, and help has no need of it

    return Address(state, server, Remarks())


def sender(
    by: str | None, reason: str, issued: str | None = None, retract: bool = False
) -> "Sender":
    from sps_app.inputs import read_issued
    from sps_app.sender import Sender

    return Sender(by, reason, read_issued(issued), retract)


def is_deployed(given: Sequence[object] | None, state: Path | None, server: str | None) -> bool:
    """Whether a command is to take a deployment's plans, and not files."""
    if not (given or state or server is not None or os.environ.get("SPS_SERVER")):
        raise InputError("name the files, or give --state DIR or --server URL for what is in force")
    return bool(state or server is not None or not given)
