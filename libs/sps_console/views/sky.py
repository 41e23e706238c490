"""The view Sky: coverage, the zone, and when a position is seen."""

import asyncio
import time
from typing import NamedTuple

import numpy as np

from sps_analysis.explain.folder import step_in_progress
from sps_analysis.explain.position import PositionAnswer, direction_of, explain_position
from sps_analysis.explain.text import Block, answer_blocks
from sps_analysis.report.page import TextTable
from sps_analysis.report.projections import directions
from sps_analysis.when.summary import next_text, source_tables
from sps_app.explain import ExplainedPlan
from sps_app.inputs import orbit_from
from sps_app.when.outputs import Outputs, write_answers
from sps_app.when.question import Question, read_window
from sps_app.when.sources import read_sources
from sps_app.when.years import covers
from sps_common.astro.timescale import format_time
from sps_common.errors import InputError
from sps_common.files.time_text import when
from sps_common.model.calendar import survey_year
from sps_common.model.config import Config
from sps_common.model.surveys import Survey, year_surveys
from sps_console.plans import PAGE_FIRST_S, Piece, Plans
from sps_console.results import Outcome, Results, in_thread
from sps_console.views import maps
from sps_console.views.covered import Covered, deep_fields, progress, read_covered
from sps_console.views.view import WAIT_S, Content, Query, View, time_in
from sps_console.watch import Watch
from sps_console.words import Commands, Link, address, now_s, shown
from sps_ephemeris.core import sky_at

_MOST_ANSWERS = 128
# Coverage can do nothing else while it exports, so it is asked for at most this share of the time.
_DUTY = 0.1
_CLOCK_STEP_S, _PREPARE_S = 300.0, 120.0
_ANSWER_S = 1.5  # how long a page waits for the answer that its reader came for


class Seen(NamedTuple):
    """What `sps when` says of a position."""

    table: TextTable
    next_visit: str
    notes: tuple[str, ...]


class Sky(View):
    """A `survey`'s map with the zone at a `time`, and the answers for a position or a `target`.

    A position is `ra` and `dec`, or ecliptic `lon` and `lat`.
    """

    name = "sky"

    def __init__(self, watch: Watch, plans: Plans, commands: Commands) -> None:
        super().__init__(watch, plans, commands)
        late = watch.tell_of_late_result
        self._readings, self._deep = Results[None](1, late), Results[list[maps.DeepMaps]](2, late)
        self._zones, self._seen = (
            Results[tuple[str, maps.Zone]](_MOST_ANSWERS, late),
            Results[Seen](_MOST_ANSWERS, late),
        )
        self._reasons = Results[list[Block]](_MOST_ANSWERS, late)
        self._covered: Covered | None = None
        self._large_work = asyncio.Lock()  # side by side, two would add up their peaks of memory
        self._readings_done, self._next_reading_s = 0, 0.0

    async def content(self, query: Query) -> Content:
        reading = Outcome[None]()
        if not self._covered or self._covered.mark != self.watch.coverage_mark:
            reading = await self._readings.within(WAIT_S, self._readings_done, self._read)
        errors = list[str]()
        try:
            time_s = time_in(query, "time") or self._usual_time_s()
        except InputError as error:
            time_s = self._usual_time_s()
            errors.append(str(error))
        found = {
            "covered": self._covered,
            "reading": reading,
            "errors": errors,
            "time": when(time_s),
        }
        if not (covered := self._covered):
            return found | {"position": None}
        year = year_surveys(max(int(survey_year(covered.config.mission, time_s)), 0))
        asked = {str(one): one for one in covered.surveys}.get(query.get("survey", ""))
        survey = asked or (year[0] if year[0] in covered.surveys else max(covered.surveys))
        position, piece = _position(query, covered, errors), self.plans.in_force().at(time_s)
        lists = [Survey(one).listed for one in sorted(year, key=lambda one: one != survey)]
        near = {one.survey: str(one.target) for one in position.nearest_targets} if position else {}
        nearest = [near[one] for one in lists if one in near]
        target = query.get("target") or next(iter(nearest), None)
        seen = await self._when(position, covered)  # first, since it is what was asked for
        is_its_turn = not position or seen.value or seen.error
        reasons = await self._why_not(target, time_s, piece) if is_its_turn else Outcome()
        deep, zone = await asyncio.gather(
            self._deep.within(WAIT_S, covered.mark, lambda: self._deep_fields(covered)),
            self._zone(time_s, piece, covered.config),
        )
        return found | {
            "is_current": covered.mark == self.watch.coverage_mark,
            "read": shown(covered.read_s),
            "survey": survey,
            "surveys": {n: address("/sky", {**query, "survey": str(n)}) for n in covered.surveys},
            "progress": progress(covered),
            "maps": maps,
            "deep": deep,
            "zone": zone,
            "position": position,
            "seen": seen,
            "when": position and self._when_command(position),
            "target": target,
            "others": [
                Link(n, address("/sky", {**query, "target": n})) for n in nearest if n != target
            ],
            "reasons": reasons,
        }

    async def prepare(self) -> None:
        """Read the coverage, and load the code behind each answer by asking about one position."""
        await self._readings.within(_PREPARE_S, self._readings_done, self._read)
        await self.content({"ra": "0", "dec": "0"})

    def _usual_time_s(self) -> float:
        """The present, or the nearest moment that a plan covers."""
        time_s, timeline = now_s(_CLOCK_STEP_S), self.plans.in_force()
        if timeline.at(time_s) or not timeline.last:
            return time_s
        later = (one for one in timeline.plans if one.start_s > time_s)
        piece = next(later, timeline.last)
        return (piece.start_s + piece.end_s) / 2

    async def _read(self) -> None:
        await asyncio.sleep(self._next_reading_s - time.monotonic())
        await self.watch.until_quiet()
        client, mark, began_s = self.watch.client, self.watch.coverage_mark, time.monotonic()
        data = await client.export_coverage()
        self._next_reading_s = began_s + (time.monotonic() - began_s) / _DUTY
        usual = await client.next_config()
        async with self._large_work:
            self._covered = await in_thread(read_covered, mark, data, usual)
        self._readings_done += 1

    async def _deep_fields(self, covered: Covered) -> list[maps.DeepMaps]:
        async with self._large_work:
            return await in_thread(deep_fields, covered)

    async def _zone(
        self, time_s: float, piece: Piece | None, config: Config
    ) -> Outcome[tuple[str, maps.Zone]]:
        """The zone, and the name of the orbit that it is drawn for."""
        predict = self.plans.predict_for(piece.entry if piece else None)

        async def work() -> tuple[str, maps.Zone]:
            plan = await self.plans.whole(piece.entry) if piece else None
            used, times_s = plan.config if plan else config, np.array([time_s])
            orbit = await self.plans.orbit(predict, used)
            if plan and not (orbit and covers(orbit, times_s).all()):
                name, sky = plan.orbit_name, plan.sky(times_s)
            else:
                orbit = orbit or orbit_from(None, used)
                name, sky = orbit.name, sky_at(orbit, times_s)
            boresight = np.full(3, np.nan)
            if step := plan and step_in_progress(plan.steps, time_s):
                boresight = directions(step.attitude.lon_deg, step.attitude.lat_deg)
            return name, await in_thread(maps.zone, sky, boresight, used)

        key = time_s, predict, piece and self.plans.key(piece.entry)
        return await self._zones.within(WAIT_S, key, work)

    async def _when(self, position: PositionAnswer | None, covered: Covered) -> Outcome[Seen]:
        if not position:
            return Outcome()
        key = covered.mark, position.ra_deg, position.dec_deg, now_s(_CLOCK_STEP_S)
        return await self._seen.within(_ANSWER_S, key, lambda: in_thread(_seen, position, covered))

    def _when_command(self, position: PositionAnswer) -> str:
        where = () if self.commands.state else ("--server", "env")
        place = f"--ra={position.ra_deg:.5f}", f"--dec={position.dec_deg:.5f}"
        return self.commands("when", *place, "--out", "when.csv", *where)

    async def _why_not(
        self, target: str | None, time_s: float, piece: Piece | None
    ) -> Outcome[list[Block]]:
        if not (target and piece):
            return Outcome(error="no plan covers that time")

        async def work() -> list[Block]:
            await asyncio.sleep(PAGE_FIRST_S)
            plan = await self.plans.whole(piece.entry)

            def explain() -> list[Block]:
                explained = ExplainedPlan(plan, format_time(time_s), None)
                return answer_blocks(explained.target(target, None, None))

            return await in_thread(explain)

        # It can search two years ahead, so no page waits for it.
        return await self._reasons.within(0, (self.plans.key(piece.entry), target, time_s), work)


def _position(query: Query, covered: Covered, errors: list[str]) -> PositionAnswer | None:
    """The position that is asked for, with the targets nearest to it. A fault joins `errors`."""
    is_equatorial = "ra" in query or "dec" in query
    names = ("ra", "dec") if is_equatorial else ("lon", "lat")
    if not any(name in query for name in names):
        return None
    try:
        direction = direction_of(query.get(names[0], ""), query.get(names[1], ""), is_equatorial)
    except InputError as error:
        errors.append(str(error).replace("--ra", "RA").replace("--dec", "Dec").replace("--", ""))
        return None
    return explain_position(direction, covered.listed[:0], covered.config)


def _seen(position: PositionAnswer, covered: Covered) -> Seen:
    sources = read_sources(repr(position.ra_deg), repr(position.dec_deg), None, None, None, "")
    window = read_window(None, None, ("", ""))
    asked = Question(sources, [], covered.config, covered.listed, window=window, forecasts=True)
    summary = write_answers(asked.answers(), 1, Outputs(), window, asked.has_flown)
    ((heading, *rows),) = source_tables(summary).values()
    table = TextTable([("Survey", *heading[1:]), *rows], "<" * len(heading))
    return Seen(table, next_text(summary.next_visits[0], summary.next_from_utc), summary.notes)
