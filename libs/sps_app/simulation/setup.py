"""From command-line options to a scenario, with everything checked before a run begins."""

import hashlib
from pathlib import Path

from sps_app.inputs import first_start_s, orbit_from, read_config, read_predict, read_time
from sps_app.simulation.scenario import MAX_DAYS, MAX_OUTAGES, MIN_DAYS, Scenario
from sps_app.stack import Say
from sps_common.astro.timescale import format_time
from sps_common.errors import InputError
from sps_common.files.config_file import override
from sps_common.files.schedules import read_outages
from sps_common.files.text import printable
from sps_common.messages.events import MIN_PERIOD_S, OrbitSource
from sps_common.model.calendar import science_start_s
from sps_common.model.config import Config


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
    say: Say,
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

    predict, source = read_predict(orbit_file, satellite), None
    if predict:
        orbit, name = orbit_from(predict, config), printable(Path(predict.name).name)
        digest = hashlib.sha256(predict.data).hexdigest()
        source = OrbitSource(name=name, digest=digest, satellite=satellite)
        first_s = first_start_s(orbit, config)
        if start is None and first_s != science_start_s(config.mission):
            config = _starting_at(config, first_s)
            say(f"science starts with the predict, at {format_time(first_s)}")

    outages = () if outages_file is None else read_outages(outages_file)
    if len(outages) > MAX_OUTAGES:
        raise InputError(f"more than {MAX_OUTAGES} outages", outages_file)
    days = config.mission.days if days is None else days
    scenario = Scenario(config=config, days=days, orbit=source, outages=outages)
    return scenario, predict.data if predict else None


def _starting_at(config: Config, start_s: float) -> Config:
    return override(config, "mission.science_start", f'"{format_time(start_s)}"')
