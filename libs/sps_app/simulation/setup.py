"""From command-line options to a scenario, with everything checked before a run begins."""

import hashlib
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from msgspec import UNSET, UnsetType
from msgspec.structs import replace

from sps_app import inputs
from sps_app.simulation.scenario import MAX_DAYS, MAX_OUTAGES, MIN_DAYS, Origin, Scenario
from sps_app.special import read_special
from sps_common.astro.timescale import DAY_S, format_time
from sps_common.errors import InputError
from sps_common.files.config_file import override
from sps_common.files.plan_file import PLAN_LAYOUT
from sps_common.files.schedules import read_outages
from sps_common.files.text import printable
from sps_common.messages.events import MIN_PERIOD_S, OrbitSource
from sps_common.model.calendar import science_start_s
from sps_common.model.config import Config
from sps_common.model.jobs import PolicyName
from sps_common.model.versions import FLOWN, Usual, like_flight
from sps_common.plans.names import CONFIG_FILE, LIST_FILE
from sps_coverage.ledger import file_format
from sps_coverage.ledger.core import Ledger
from sps_coverage.ledger.periods import SAME_TIME_S

# Only a forecast needs the code of the bus, which is slow to import.
if TYPE_CHECKING:
    from sps_app.coverage_import import ModelFiles
    from sps_app.stack.local import Say


class Inputs(NamedTuple):
    """A scenario, and the content of the predict and of the coverage that it names."""

    scenario: Scenario
    predict: bytes | None
    coverage: bytes | None = None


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
    say: "Say",
    all_sky_targets: Path | None = None,
    version: Usual = FLOWN.version,
    from_path: Path | None = None,
    special_file: Path | None = None,
    like_flight_for: PolicyName | None = None,
) -> Inputs:
    """The scenario has the default policy and seed. `version` is for a config that tells none.

    `like_flight_for` names the policy that is to run under the real mission's losses.
    """
    if days is not None and not MIN_DAYS <= days <= MAX_DAYS:
        raise InputError(
            f"--days {days:g}: a mission lasts from {MIN_PERIOD_S:g} s to {MAX_DAYS:g} days"
        )
    if glitch_rate is not None and not 0 <= glitch_rate <= 1:
        raise InputError(f"--glitch-rate {glitch_rate:g}: give a share from 0 to 1, as 0.02")
    start_s = None if start is None else inputs.read_time(start, "--start")
    predict = inputs.read_predict(inputs.unless_nominal(orbit_file), satellite)
    outages = () if outages_file is None else read_outages(outages_file)
    if len(outages) > MAX_OUTAGES:
        raise InputError(f"more than {MAX_OUTAGES} outages", outages_file)

    model, known = (config_file, deep_targets, all_sky_targets), None
    if from_path:
        from sps_app.coverage_import import ModelFiles

        known = read_starting_coverage(from_path, ModelFiles(*model), say)
    config = known.config if known else inputs.read_config(*model, version)
    if like_flight_for:
        config = like_flight(config, like_flight_for == "flight")
    if glitch_rate is not None:
        config = override(config, "mission.glitch_rate", glitch_rate)
    if known and not orbit_file:
        if known.lost_predict:
            cause = f"its last plan was on {known.lost_predict}; give that, or --orbit nominal"
            raise InputError(cause, from_path)
        predict = known.predict
    if not known:
        config = _with_start(config, start_s, predict, say)
    origin = _origin(known.origin, start_s) if known else UNSET
    scenario = Scenario(
        config=config,
        days=_days_left(config, origin) if days is None else days,
        orbit=_source(predict) if predict else None,
        outages=outages,
        origin=origin,
        special=tuple(read_special(special_file, config)) if special_file else UNSET,
    )
    return Inputs(scenario, predict.data if predict else None, known.data if known else None)


def _with_start(
    config: Config, start_s: float | None, predict: inputs.PredictFile | None, say: "Say"
) -> Config:
    """Science starts when asked to, or else with a predict that misses the usual start."""
    if start_s is None and predict:
        first_s = inputs.first_start_s(inputs.orbit_from(predict, config), config)
        if first_s != science_start_s(config.mission):
            say(f"science starts with the predict, at {format_time(start_s := first_s)}")
    if start_s is None:
        return config
    return override(config, "mission.science_start", f'"{format_time(start_s)}"')


def _origin(origin: Origin, start_s: float | None) -> Origin:
    if start_s is not None and start_s < origin.start_s - SAME_TIME_S:
        raise InputError(f"--start is before the coverage ends, at {format_time(origin.start_s)}")
    return replace(origin, start_s=max(start_s or origin.start_s, origin.start_s))


def _days_left(config: Config, origin: Origin | UnsetType) -> float:
    if not origin:
        return config.mission.days
    end_s = science_start_s(config.mission) + config.mission.days * DAY_S
    if end_s - origin.start_s < MIN_PERIOD_S:
        raise InputError(
            f"the mission ends at {format_time(end_s)}; give --days to go on past that"
        )
    return (end_s - origin.start_s) / DAY_S


def _source(predict: inputs.PredictFile) -> OrbitSource:
    name, digest = printable(Path(predict.name).name), hashlib.sha256(predict.data).hexdigest()
    return OrbitSource(name=name, digest=digest, satellite=predict.satellite)


class StartingCoverage(NamedTuple):
    """A coverage-to-date file, the model to go on with, and the predict that it brings, if any.

    `lost_predict` names a predict that its last plan was on, and that it does not hold.
    """

    origin: Origin
    data: bytes
    config: Config
    predict: inputs.PredictFile | None
    lost_predict: str | None


def read_coverage(path: Path, model: "ModelFiles", say: "Say") -> bytes:
    """The coverage-to-date file that a state folder, such a file or a table of exposures gives."""
    from sps_analysis.exposure_files import origin_of
    from sps_app.client.opening import Address
    from sps_app.coverage_import import read_coverage_or_table, read_flown
    from sps_app.operations.coverage import coverage_of, export_coverage

    if path.is_dir() and not (path / LIST_FILE).is_file():
        return Address(path, None, say).run(export_coverage)
    if path.is_dir():  # of a plan or a simulation
        saved, path = path / CONFIG_FILE, path / LIST_FILE
        model = model._replace(config=model.config or (saved if saved.is_file() else None))
    if isinstance(found := read_coverage_or_table(path), bytes):
        return found
    flown, _ = read_flown(found, model.for_file(path), origin_of(path, found.layout == PLAN_LAYOUT))
    return file_format.expanded(coverage_of(flown))


def read_starting_coverage(path: Path, model: "ModelFiles", say: "Say") -> StartingCoverage:
    data = read_coverage(path, model, say)
    file = file_format.parse(data, path)
    ledger = Ledger.from_file(file)
    if not (end := ledger.timeline().last):
        raise InputError("the coverage is empty, so there is nothing to go on from", path)
    last = ledger.settings()
    config = model.for_coverage(last.config)
    ledger.check_config(config)
    origin = Origin(printable(path.absolute().name), hashlib.sha256(data).hexdigest(), end.end_s)
    source = last.orbit
    if source and file.predict:
        predict = inputs.PredictFile(file.predict, source.name, source.satellite)
        return StartingCoverage(origin, data, config, predict, None)
    return StartingCoverage(origin, data, config, None, source.name if source else None)
