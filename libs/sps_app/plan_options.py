"""From the options of `sps plan` to a request, checked as far as it can be without services."""

import asyncio
import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from sps_app import inputs
from sps_app.client.core import Client, checked_timeout_s
from sps_app.sender import NOBODY, Sender
from sps_app.special import read_special_to_open
from sps_common.astro.timescale import DAY_S
from sps_common.errors import ArgumentError
from sps_common.files.schedules import read_outages, read_passes
from sps_common.messages import events
from sps_common.messages.commands import CoverageSummary
from sps_common.messages.events import BookedPass, OrbitSource, PlanRequest, Setting
from sps_common.model.calendar import period_span_s
from sps_common.model.config import Config
from sps_ephemeris.orbit import Orbit

# What to give in place of a file, so that nothing carries over.
_GOING_BACK: dict[Setting, str] = {"orbit": "nominal", "passes": "auto", "outages": "none"}


@dataclass(frozen=True, kw_only=True)
class PlanOptions:
    """What is asked of a plan. A file that is left out carries over from the last plan."""

    start: str | None = None
    days: float | None = None
    period: str | None = None
    policy: str | None = None
    seed: int = 0
    config: Path | None = None
    deep_targets: Path | None = None
    all_sky_targets: Path | None = None
    orbit: Path | None = None
    satellite: str | None = None
    passes: Path | None = None
    outages: Path | None = None
    special: Path | None = None
    replan: bool = False
    override_past: bool = False
    hold: bool = False
    timeout_s: float = events.DEFAULT_TIMEOUT_S
    sender: Sender = NOBODY
    keep: bool = False

    def file(self, setting: Setting) -> Path | None:
        path: Path | None = getattr(self, setting)
        is_word = path and str(path).lower() == _GOING_BACK[setting] and not path.is_file()
        return None if is_word else path

    @property
    def reads_with_last_config(self) -> bool:
        """Whether its files are to be read by a config that only coverage knows."""
        return not self.config and any((self.has_lists, self.file("orbit"), self.file("passes")))

    @property
    def has_lists(self) -> bool:
        return bool(self.deep_targets or self.all_sky_targets)


class Prepared(NamedTuple):
    """A request, and the predict that it brings, if any, as a file and as read."""

    request: PlanRequest
    predict: inputs.PredictFile | None
    orbit: Orbit | None


def prepare(given: PlanOptions, config: Config, is_own: bool) -> Prepared:
    """`config` is the one that the plan will have. It is sent only if it `is_own`."""
    predict = inputs.read_predict(given.file("orbit"), given.satellite)
    orbit = inputs.orbit_from(predict, config) if predict else None
    policy = inputs.read_policy(given.policy)
    days = given.days
    if days is not None and not events.MIN_PERIOD_S / DAY_S <= days <= events.MAX_PERIOD_DAYS:
        raise ArgumentError(
            f"`days` {days:g}: a plan lasts from {events.MIN_PERIOD_S:g} s "
            f"to {events.MAX_PERIOD_DAYS:g} days"
        )
    if given.override_past and not given.replan:
        raise ArgumentError("`override_past` goes with `replan`")
    if given.keep and not given.replan:
        raise ArgumentError("`keep` goes with `replan`")
    if given.keep and days is not None:
        raise ArgumentError("a repair ends where the plans end, so give no `days` with `keep`")
    start_s = None if given.start is None else inputs.read_time(given.start, "`start`")
    length_s = (days or config.mission.period_days) * DAY_S
    if orbit and start_s is not None and not given.replan:
        orbit.check_span(start_s, start_s + length_s)
    if given.period is not None:
        if start_s is not None or days is not None:
            raise ArgumentError("`period` has its own start and end, so give no `start` or `days`")
        period_span_s(given.period)
    passes, outages = given.file("passes"), given.file("outages")
    special = read_special_to_open(given.special, config) if given.special else ()
    reset = [name for name in _GOING_BACK if getattr(given, name)]
    request = PlanRequest(
        start=start_s,
        first_start=inputs.first_start_s(orbit, config, length_s) if orbit else None,
        days=days,
        period=given.period and given.period.strip(),
        replan=given.replan,
        policy=policy,
        seed=given.seed,
        orbit=_source(predict) if predict else None,
        passes=_booked(passes, config) if passes else None,
        outages=events.outage_spans(read_outages(outages)) if outages else (),
        config=config if is_own else PlanRequest().config,
        timeout_s=checked_timeout_s(given.timeout_s),
        reset=(*reset, "config") if is_own else tuple(reset),
        override_past=given.override_past,
        hold=given.hold,
        keep=given.keep,
        special=tuple(map(events.special_request, special)),
        **given.sender.signed,
    )
    return Prepared(request, predict, orbit)


def prepare_early(given: PlanOptions, is_kept: bool) -> Prepared | None:
    """Refuse bad files before any service starts. `None` if they wait for coverage's config."""
    if is_kept and given.reads_with_last_config:
        inputs.read_predict(given.file("orbit"), given.satellite)
        return None
    return prepare_with_lists(given, inputs.read_config(given.config))


async def prepare_for(client: Client, given: PlanOptions, early: Prepared | None) -> Prepared:
    """The request on a client's coverage. `early` was prepared without that coverage's config."""
    held = await client.coverage() if early and given.config else None
    if early and not (held and held.end_utc and _is_other_model(held, early.request.config)):
        return early
    config = inputs.config_for_coverage(given.config, await client.next_config())
    return await asyncio.to_thread(prepare_with_lists, given, config)


def _is_other_model(held: CoverageSummary, config: Config) -> bool:
    return (held.model_version, held.flown_north) != (config.version, bool(config.deep.flown_north))


def prepare_with_lists(given: PlanOptions, config: Config, is_own: bool = False) -> Prepared:
    config = inputs.with_lists(config, given.deep_targets, given.all_sky_targets)
    return prepare(given, config, is_own or bool(given.config or given.has_lists))


def _source(predict: inputs.PredictFile) -> OrbitSource:
    digest = hashlib.sha256(predict.data).hexdigest()
    return OrbitSource(name=predict.name[-256:], digest=digest, satellite=predict.satellite)


def _booked(file: Path, config: Config) -> tuple[BookedPass, ...]:
    return tuple(BookedPass(p.station, p.start_s, p.end_s) for p in read_passes(file, config))
