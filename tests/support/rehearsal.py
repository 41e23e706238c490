"""Flies the whole loop on a deployment, with `sps autoplan` as the only planner, and judges it."""

import asyncio
import contextlib
import io
import json
from collections import Counter
from functools import cache, partial
from itertools import groupby, pairwise
from typing import NamedTuple

import msgspec
import numpy as np

import orbit_files
from flight import FLIGHT
from repairing import flown_orbit
from sps_cli.main import run
from sps_common.astro.timescale import format_time
from sps_common.files.time_text import parse_time
from sps_common.messages.subjects import SERVICES
from sps_common.model.jobs import PlanJob
from sps_common.model.steps import Step, end_state
from sps_common.model.targets import target_list
from sps_common.model.versions import FLOWN
from sps_coverage.ledger import tally
from sps_coverage.ledger.core import Ledger
from sps_ephemeris.core import sky_at
from sps_verify.limits import limits_of
from sps_verify.steps import verify_steps
from stand_in import DAY_S, HOUR_S, RECORDER_GBIT, SHIFT_S, Ground, Trouble, element_sets

TROUBLE = Trouble(
    missed_pass=0.03,
    station_down=0.004,
    safe_mode=0.01,
    rejected_uplink=0.04,
    late_report=0.05,
    bad_predict=0.06,
    glitch=0.02,
    urgent_request=0.025,
    killed_service=0.02,
)


class Result(NamedTuple):
    """The figures of a rehearsal. `faults` are its broken promises, in words."""

    good: int
    targets: int
    urgent_served: int
    peak_gbit: float
    violations: int
    foreseeable: int
    counts: Counter
    faults: list


def autoplan(url, now_s, has_repairs):
    """The outcomes of one round of the command, or `None` if it got no answer."""
    options = ["--release", "all"] if has_repairs else ["--release", "next", "--no-repairs"]
    options += ["--lead-hours", str(SHIFT_S / HOUR_S), "--now", format_time(now_s)]
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        run(["autoplan", "--once", "--json", "--server", url, *options])
    return json.loads(printed.getvalue()).get("outcomes")


async def _kill(system, dice):
    await asyncio.sleep(dice.uniform(0.2, 1.5))
    system.kill(name := str(dice.choice(SERVICES)))
    system.start(name)
    await system.ready()


async def rehearse(system, start, days, seed, trouble=TROUBLE, has_repairs=True, say=None):
    ground = Ground(element_sets(FLIGHT / "tles.txt"), trouble, seed, has_repairs)
    await ground.connect(system.url)
    start_s, kills = parse_time(start), 0
    for now_s in np.arange(start_s, start_s + days * DAY_S + 1, SHIFT_S).tolist():
        before = ground.counts.copy()
        await ground.tell(now_s)
        kills += ground.befalls("killed_service", now_s)
        async with asyncio.TaskGroup() as tasks:
            # A kill waits for trouble, so that it comes while a repair is being made.
            if kills and set(ground.counts - before) - {"killed_service"}:
                kills -= 1
                tasks.create_task(_kill(system, ground.dice("victim", now_s)))
            for _ in range(5):
                outcomes = await asyncio.to_thread(
                    autoplan, system.url("planner"), now_s, has_repairs
                )
                if outcomes is not None:
                    break
        for one in outcomes:
            ground.counts[f"{one['kind']} {one['action']}"] += 1
            if say:
                say("{} {kind} {action}: {reason} {note}".format(format_time(now_s)[:16], **one))
        await ground.listen(now_s)
        await ground.load(now_s)
    await ground.flag(now_s + 1)
    await ground.close()
    async with system.client("planner") as client:
        ledger = Ledger.load(await client.export_coverage())
    return judged(ground, ledger)


def judged(ground, ledger):
    craft = ground.spacecraft
    good = [e for e in craft.exposures if not e["saa"] and e["obs_id"] not in ground.glitched]
    served = Counter(
        e["step"]["special"]["name"] for e in craft.exposures if "special" in e["step"]
    )
    violations, foreseeable, unannounced = _violations(ground)
    faults = [*_differences(ground, ledger), *unannounced]
    faults += [f"no plan to fly at {format_time(one)}" for one in ground.unplanned_s]
    faults += ["the recorder overflowed"] * (craft.peak_gbit > RECORDER_GBIT)
    return Result(
        good=len(good),
        targets=len({(e["step"]["survey"], e["target"]) for e in good if e["step"]["survey"]}),
        urgent_served=sum(served[one["name"]] >= 4 for one in ground.urgent),
        peak_gbit=craft.peak_gbit,
        violations=violations,
        foreseeable=foreseeable,
        counts=+ground.counts,
        faults=faults,
    )


def _differences(ground, ledger):
    """Where the ledger's exposures are not those flown, in time, target, SAA or glitch flag."""
    flown, rows = ground.spacecraft.exposures, ledger.tally.rows
    gone = tally.SUPERSEDED_MARK | tally.OUTAGE_MARK | tally.MISSING_MARK
    rows = rows[(rows["marks"] & gone == 0) & (rows["end_s"] < ground.spacecraft.time_s + 0.005)]
    rows = np.sort(rows, order="start_s")
    if len(rows) != len(flown):
        return [f"the ledger has {len(rows):,} exposures, and {len(flown):,} were flown"]
    surveys = [one["step"]["survey"] or 0 for one in flown]
    is_same = rows["target"] == target_list(FLOWN).index_of([e["target"] for e in flown], surveys)
    is_same &= np.abs(rows["start_s"] - [one["start_s"] for one in flown]) < 0.005
    is_same &= (rows["marks"] & tally.SAA_MARK > 0) == [one["saa"] for one in flown]
    is_same &= (rows["marks"] & tally.ANY_GLITCH > 0) == [
        one["obs_id"] in ground.glitched for one in flown
    ]
    return [f"the ledger differs on {flown[row]['obs_id']}" for row in np.flatnonzero(~is_same)]


def _broken(steps, orbit, before):
    job = PlanJob(plan_id="flown", start_s=steps[0].start_s, end_s=steps[-1].end_s, config=FLOWN)
    found = verify_steps(steps, job, partial(sky_at, orbit), before).violations
    return [one for one in found if one.level == "requirement" and one.check in limits_of(FLOWN)]


def _violations(ground):
    """The number of violations on the true orbit, of those that the last predict showed, and
    the latter that were not announced as unsafe in time."""
    count, foreseeable, unannounced, state = 0, 0, [], None
    orbit_of, flown = cache(orbit_files.load), ground.spacecraft.flown
    follows = np.cumsum([0] + [b["start_s"] - a["end_s"] > 1 for (a, _), (b, _) in pairwise(flown)])
    for _, run_of in groupby(
        zip(follows, flown, strict=True),
        lambda one: (one[0], one[1][1]["plan_id"], one[1][0]["start_s"] // SHIFT_S),
    ):
        commands = [command for _, command in run_of]
        steps, plan_id = [msgspec.convert(s, Step) for s, _ in commands], commands[0][1]["plan_id"]
        before, state = state, end_state(steps, state, FLOWN)
        for one in _broken(steps, flown_orbit(), before):
            count, start_s = count + 1, parse_time(one.start_utc)
            sent_s, text = [each for each in ground.predicts if each[0] < start_s][-1]
            if not any(
                other.check == one.check
                and parse_time(other.start_utc) <= parse_time(one.end_utc)
                and parse_time(other.end_utc) >= start_s
                for other in _broken(steps, orbit_of(text), before)
            ):
                continue
            foreseeable += 1
            if not any(
                (problem["code"], problem["plan_id"]) == ("limit_broken", plan_id)
                and parse_time(problem["time_utc"]) <= parse_time(one.end_utc)
                for at_s, standing in ground.standings
                if sent_s <= at_s < start_s and standing["state"] == "unsafe"
                for problem in standing["problems"]
            ):
                unannounced.append(f"{plan_id} broke {one.check} at {one.start_utc} unannounced")
    return count, foreseeable, unannounced
