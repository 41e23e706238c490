"""Reads what the commands and the API are given: configs, predicts, passes, times and policies."""

import math
import re
from datetime import datetime
from pathlib import Path
from typing import NamedTuple, get_args

import numpy as np

from sps_common.astro.timescale import format_time
from sps_common.errors import ArgumentError, InputError
from sps_common.files.all_sky_file import with_all_sky_targets
from sps_common.files.config_file import check_version, load_config
from sps_common.files.schedules import pass_table, spans_in
from sps_common.files.tables import Table
from sps_common.files.target_file import with_deep_targets
from sps_common.files.text import quoted, read_bytes, warn
from sps_common.files.time_text import parse_times
from sps_common.messages.events import MAX_FILE_BYTES
from sps_common.messages.facts import MAX_PASS_CHANGES, PassChange, PassStatus
from sps_common.model.calendar import science_start_s
from sps_common.model.config import Config, Version
from sps_common.model.jobs import DEFAULT_POLICY, POLICY_NAMES, PolicyName
from sps_common.model.versions import FLOWN
from sps_ephemeris.nominal import nominal_orbit
from sps_ephemeris.orbit import Orbit

_STATUSES: tuple[PassStatus, ...] = get_args(PassStatus)


class PredictFile(NamedTuple):
    """An orbit predict's content, its name for messages, and the satellite to pick from it."""

    data: bytes
    name: str
    satellite: str | None


def read_config(
    path: Path | None,
    deep_targets: Path | None = None,
    all_sky_targets: Path | None = None,
    version: Version | Config = FLOWN.version,
) -> Config:
    """`version`, or a config of defaults, is for no file or one that tells none."""
    return with_lists(load_config(path, version), deep_targets, all_sky_targets)


def with_lists(config: Config, deep_targets: Path | None, all_sky_targets: Path | None) -> Config:
    config = config if deep_targets is None else with_deep_targets(config, deep_targets)
    return config if all_sky_targets is None else with_all_sky_targets(config, all_sky_targets)


def config_for_coverage(path: Path | None, held: Config) -> Config:
    """The config in `path`, of the version that some coverage has; or else the coverage's own."""
    config = load_config(path, held.version) if path else held
    check_version(path or "", config, held.version)
    return config


def unless_nominal(path: Path | None) -> Path | None:
    """What `--orbit` names. The word `nominal` is no file, unless one has that name."""
    return None if path and str(path).lower() == "nominal" and not path.is_file() else path


def read_predict(path: Path | None, satellite: str | None) -> PredictFile | None:
    if path is None and satellite is not None:
        raise ArgumentError("`satellite` picks from a predict, so it needs `orbit`")
    return PredictFile(read_bytes(path, MAX_FILE_BYTES), str(path), satellite) if path else None


def orbit_from(predict: PredictFile | None, config: Config) -> Orbit:
    """The orbit in a predict, or the nominal orbit without one."""
    if predict is None:
        return nominal_orbit(config)
    from sps_ephemeris.load import load_orbit  # SPICE is slow to import

    return load_orbit(predict.data, predict.name, config, predict.satellite)


def read_orbit(path: Path | None, config: Config, satellite: str | None = None) -> Orbit:
    return orbit_from(read_predict(path, satellite), config)


def read_numbers(text: str | None, name: str) -> list[float] | None:
    """Numbers with commas or spaces between them, as a spreadsheet or a JSON list gives them."""
    if text is None:
        return None
    try:
        return list(
            map(float, re.split(r"\s*[,;\s]\s*", text.replace("\u2212", "-").strip(" []()")))
        )
    except ValueError:
        raise InputError(f"{name} {quoted(text)} is not numbers with commas between them") from None


def read_issued(text: str | None) -> datetime | None:
    """When a report was issued, as it is typed."""
    if text is None:
        return None
    return datetime.fromisoformat(format_time(read_time(text, "`issued`")).replace(":60.", ":59."))


def first_start_s(orbit: Orbit, config: Config, length_s: float = 0.0) -> float:
    """The start of science, or of the predict if it does not cover `length_s` from then on."""
    start_s = science_start_s(config.mission)
    try:
        orbit.check_span(start_s, start_s + length_s)
    except InputError:
        return math.ceil(orbit.begins_s * 1e3) / 1e3
    return start_s


def read_time(text: str, option: str) -> float:
    """The instant given to an option or an argument, which an error then names."""
    try:
        return float(parse_times([text], option)[0])
    except InputError as error:
        raise ArgumentError(error.cause, option) from None


def read_policy(text: str | None) -> PolicyName:
    for policy in POLICY_NAMES:
        if policy == (DEFAULT_POLICY if text is None else str(text).strip().lower()):
            return policy
    raise ArgumentError(f"`policy` {quoted(text)} is not one of {', '.join(POLICY_NAMES)}")


def check_plot_name(plot: Path | None) -> None:
    endings = ".png", ".svg", ".pdf"
    if plot and plot.suffix.lower() not in endings:
        raise InputError(f"the name tells no format: end it with {', '.join(endings)}", plot)


class PassChanges(NamedTuple):
    """What has become of some passes, and the table whose rows they are."""

    changes: tuple[PassChange, ...]
    table: Table | None = None


def read_pass_changes(path: Path | str, status: PassStatus | None = None) -> PassChanges:
    """Rows of `station,start_utc,end_utc,status`. Only a booking needs an end.

    Given a `status`, every row has it. With neither that nor the column, all are booked.
    """
    table = pass_table(path, ("station", "start_utc"), ("end_utc", "status"))
    if not 0 < len(table) <= MAX_PASS_CHANGES:
        raise InputError(f"a report has from 1 to {MAX_PASS_CHANGES:,} passes", table.source)
    if not (status or "status" in table):
        status = "booked"
        warn(f"{table.source}: there is no column status, so every pass in it is taken as booked")
    own = [] if status else table.choices("status", [*_STATUSES, "canceled"]).tolist()
    statuses = [status] * len(table) if status else [(*_STATUSES, "cancelled")[one] for one in own]
    has_end = np.array(list(map(bool, table.texts("end_utc"))))
    ends_s = (end_s for _, end_s in spans_in(table.take(np.flatnonzero(has_end))))
    rows = zip(
        table.names("station"), table.times("start_utc").tolist(), has_end, statuses, strict=True
    )
    changes = (
        PassChange(station[:256], start_s, next(ends_s) if is_given else None, its)
        for station, start_s, is_given, its in rows
    )
    return PassChanges(tuple(changes), table)
