"""From command-line options to a scenario, with everything checked before a run begins."""

import hashlib
import math
import sys
from pathlib import Path
from typing import get_args

from sps_app.simulation.scenario import MAX_DAYS, MAX_OUTAGES, MIN_DAYS, Scenario
from sps_cli.inputs import read_config, read_orbit, read_time
from sps_common.astro.timescale import format_time
from sps_common.errors import InputError
from sps_common.files.config_file import override
from sps_common.files.schedules import read_outages
from sps_common.files.text import printable, quoted, read_bytes
from sps_common.messages.events import MAX_FILE_BYTES, MIN_PERIOD_S, OrbitSource
from sps_common.model.calendar import science_start_s
from sps_common.model.config import Config
from sps_common.model.jobs import DEFAULT_POLICY, PolicyName
from sps_ephemeris.load import load_orbit

POLICIES: tuple[PolicyName, ...] = get_args(PolicyName)


def read_policy(text: str | None) -> PolicyName:
    for policy in POLICIES:
        if policy == (DEFAULT_POLICY if text is None else text.strip().lower()):
            return policy
    raise InputError(f"--policy {quoted(text)} is not one of {', '.join(POLICIES)}")


def read_scenario(
    *,
    config_file: Path | None,
    deep_targets: Path | None,
    days: float | None,
    start: str | None,
    glitch_rate: float | None,
    orbit_file: Path | None,
    satellite: str | None,
    outages_file: Path | None,
) -> tuple[Scenario, bytes | None]:
    """The scenario, with the default policy and seed, and the content of its predict."""
    if days is not None and not MIN_DAYS <= days <= MAX_DAYS:
        raise InputError(
            f"--days {days:g}: a mission lasts from {MIN_PERIOD_S:g} s to {MAX_DAYS:g} days"
        )
    config = read_config(config_file, deep_targets)
    if glitch_rate is not None:
        if not 0 <= glitch_rate <= 1:
            raise InputError(f"--glitch-rate {glitch_rate:g}: give a share from 0 to 1, as 0.02")
        config = override(config, "mission.glitch_rate", glitch_rate)
    if start is not None:
        config = _starting_at(config, read_time(start, "--start"))

    predict, source = None, None
    if orbit_file is None:
        read_orbit(None, config, satellite)
    else:
        predict = read_bytes(orbit_file, MAX_FILE_BYTES)
        first_s, _ = load_orbit(predict, str(orbit_file), config, satellite).span_s
        digest = hashlib.sha256(predict).hexdigest()
        source = OrbitSource(name=printable(orbit_file.name), digest=digest, satellite=satellite)
        if start is None and first_s > science_start_s(config.mission):
            config = _starting_at(config, first_s := math.ceil(first_s * 1e3) / 1e3)
            print(f"science starts with the predict, at {format_time(first_s)}", file=sys.stderr)

    outages = () if outages_file is None else read_outages(outages_file)
    if len(outages) > MAX_OUTAGES:
        raise InputError(f"more than {MAX_OUTAGES} outages", outages_file)
    days = config.mission.days if days is None else days
    return Scenario(config=config, days=days, orbit=source, outages=outages), predict


def _starting_at(config: Config, start_s: float) -> Config:
    return override(config, "mission.science_start", f'"{format_time(start_s)}"')
