"""The plans that a deployment has in force, as the analyses take them."""

import asyncio
import dataclasses
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

from msgspec.structs import replace

from sps_analysis.in_force import InForce, in_force
from sps_app.client.core import Client
from sps_app.inputs import PredictFile, orbit_from, read_time
from sps_app.operations.facts import list_passes, standing
from sps_app.operations.plan_list import find_plan, list_plans
from sps_app.operations.plans import fetch_plan
from sps_common.astro.timescale import DAY_S
from sps_common.errors import InputError
from sps_common.files.text import quoted
from sps_common.files.wording import counted, to_second
from sps_common.messages.commands import ListedPass, ListedPlan
from sps_common.messages.events import MAX_PERIOD_DAYS
from sps_common.messages.standing import PredictInForce, Problem, Standing
from sps_common.messages.subjects import Key
from sps_common.model.config import Config
from sps_common.plans.folder import PlanOrFile, opened
from sps_common.plans.plan import Plan
from sps_ephemeris.core import sky_at
from sps_ephemeris.orbit import Orbit
from sps_verify import Verdict
from sps_verify.verdict import Violation


class Deployed(NamedTuple):
    """The plans of a deployment, the model of the last, and what reports show to be unsafe."""

    timeline: InForce
    config: Config
    breaches: tuple[Problem, ...]

    @property
    def notes(self) -> tuple[str, ...]:
        """What is unsafe, and then the timeline's notes."""
        return *(f"UNSAFE: {one}." for one in self.breaches), *self.timeline.notes

    def completing(self, verdict: Verdict) -> Verdict:
        """The verdict on the plans' rows, with the breaches that rows alone cannot show."""
        listed = {one.check for one in verdict.violations if one.level == "requirement"}
        added = [
            Violation(
                check=one.limit or "",
                level="requirement",
                time_s=_time_s(one.time_utc),
                time_utc=one.time_utc,
                start_utc=one.time_utc,
                end_utc=one.time_utc,
                message=one.message + (f"; cause: {one.cause}" if one.cause else ""),
                file=one.plan_id,
            )
            for one in self.breaches
            if one.limit not in listed
        ]
        counts = Counter(verdict.violation_counts) + Counter(one.check for one in added)
        return replace(
            verdict,
            ok=verdict.ok and not added,
            within_requirements=verdict.within_requirements and not added,
            violations=tuple(sorted([*verdict.violations, *added], key=lambda one: one.time_s)),
            violation_counts=dict(counts.most_common()),
        )


def _time_s(utc: str | None) -> float:
    return read_time(utc or "", "a plan's time")


async def deployed_plans(client: Client, wanted: Sequence[str] = ()) -> Deployed:
    """The plans and candidates that are `wanted`, or else those in force in the last 31 days.

    Each is cut where a replan supersedes it, and has the predict in force if that covers it.
    """
    listed, judged = await list_plans(client), await standing(client)
    notes = list[str]()
    chosen = list(dict.fromkeys(find_plan(listed, one) for one in wanted))
    chosen = chosen or await _recent(client, listed, notes)
    plans = [await fetch_plan(client, one) for one in chosen]
    plans = await _on_the_predict(client, plans, judged, notes)
    among = await asyncio.to_thread(in_force, plans)
    until_s: dict[PlanOrFile, float] = dict(among.until_s)
    for plan, entry in zip(plans, chosen, strict=True):
        if entry.state == "committed" and (cut_utc := entry.superseded_from_utc):
            if plan not in until_s:
                notes.append(f"{plan} is superseded from {to_second(cut_utc)}.")
            until_s[plan] = min(_time_s(cut_utc), until_s.get(plan, math.inf))
        elif entry.state != "committed":
            why = f": {entry.note}" if entry.note else ""
            notes.append(f"{plan} ({entry.request_id}) is not in force; it is {entry.state}{why}.")
    ids = {one.plan_id for one in chosen if one.state == "committed"}
    problems = [one for one in judged.problems if one.plan_id in ids and one.severity != "info"]
    breaches = tuple(one for one in problems if one.code == "limit_broken")
    said = ("limit_broken", "margin_broken", "exposures_lost", "contact_lost")
    notes += [f"{one}." for one in problems if one.code not in said]
    notes += _losses(chosen, await list_passes(client))
    files = sorted(among.files, key=lambda one: opened(one).start_s)
    last = max(plans, key=lambda one: one.start_s)
    timeline = InForce(files, until_s, (*among.notes, *notes), may_have_gaps=True)
    return Deployed(timeline, last.config, breaches)


def _losses(chosen: Sequence[ListedPlan], passes: Sequence[ListedPass]) -> Iterator[str]:
    lost = Counter(one.plan_id for one in passes if one.status not in ("wanted", "booked"))
    for plan in (one for one in chosen if one.state == "committed"):
        counts = {"exposure": plan.exposures_lost, "contact": lost[plan.plan_id]}
        if what := " and ".join(counted(count, noun) for noun, count in counts.items() if count):
            yield f"{plan.plan_id} is shown as it was planned, but has lost {what}."


async def _recent(
    client: Client, listed: Sequence[ListedPlan], notes: list[str]
) -> list[ListedPlan]:
    standing_plans = [one for one in listed if one.state == "committed"]
    ends_s = {one: _time_s(one.superseded_from_utc or one.end_utc) for one in standing_plans}
    from_s = max(ends_s.values(), default=0) - MAX_PERIOD_DAYS * DAY_S
    recent = [one for one in standing_plans if ends_s[one] > from_s]
    stored = [
        one for one in recent
        if one.request_id and await client.bus.last(Key("plan", one.request_id).event("completed"))
    ]  # fmt: skip
    if not stored:
        imported = "; the steps of imported ones are not stored here" * bool(recent)
        raise InputError(f"no plan is in force{imported}")
    if earlier := len(standing_plans) - len(recent):
        notes.append(f"Left out: {counted(earlier, 'earlier plan')}. Give their ids to have them.")
    if imported_count := len(recent) - len(stored):
        notes.append(f"Left out: {counted(imported_count, 'imported plan')}, with no steps here.")
    return stored


def predict_for(judged: Standing | None, end_s: float, is_held: bool) -> PredictInForce | None:
    """The predict on which a plan that ends at `end_s` is judged. A past plan keeps its own."""
    is_ahead = judged and (is_held or (judged.from_utc and end_s > _time_s(judged.from_utc)))
    return judged.predict if judged and is_ahead else None


async def read_predict(client: Client, predict: PredictInForce, config: Config) -> Orbit:
    file = PredictFile(await client.kept_file(predict.digest), predict.name, predict.satellite)
    return await asyncio.to_thread(orbit_from, file, config)


async def _on_the_predict(
    client: Client, plans: list[Plan], judged: Standing, notes: list[str]
) -> list[Plan]:
    """Plans that are not known to be past, with the predict in force in place of their own."""
    if not (predict := judged.predict):
        return plans
    others = [
        plan for plan in plans
        if predict_for(judged, plan.completed.end_s, plan.completed.held)
        and not (plan.completed.basis and plan.completed.basis.predict.digest == predict.digest)
    ]  # fmt: skip
    if not others:
        return plans
    orbit = await read_predict(client, predict, await client.next_config())
    moved, name = {}, quoted(predict.name, 120)
    for plan in others:
        try:
            orbit.check_span(plan.start_s, plan.completed.end_s)
        except InputError:
            notes.append(f"{plan} is on its own predict, since {name} does not cover all of it.")
        else:
            moved[plan] = dataclasses.replace(
                plan, sky=partial(sky_at, orbit), orbit_name=orbit.name
            )
            notes.append(f"{plan} is given the vectors of {name}, the predict in force.")
    return [moved.get(plan, plan) for plan in plans]
