"""A stand-in spacecraft and its ground, which know SPS only by its public events.

Times are TT seconds since J2000. The spacecraft flies exactly what was loaded, and goes into safe
mode if its next command does not start when and where the last one ended.
"""

import asyncio
import hashlib
import json
from collections import Counter
from dataclasses import dataclass
from urllib.parse import urlsplit

import nats
import numpy as np
from astropy.coordinates import get_body
from astropy.time import Time
from scipy.spatial.transform import Rotation
from sgp4.api import Satrec
from sgp4.io import fix_checksum

HOUR_S, DAY_S = 3600.0, 86400.0
SHIFT_S = 4 * HOUR_S  # the ground acts this often, and that is also its uplink lead time
LOADED_S = 2 * SHIFT_S  # enough to outlast one load that fails
EXPOSURE_GBIT, DOWNLINK_GBIT_S, RECORDER_GBIT = 0.221, 0.6, 1074.0
_TT_MINUS_UTC_S, _J2000_JD, _SHIELD_TILT_DEG = 69.184, 2451545.0, 8.0
_SAME_S = 0.005


@dataclass
class Trouble:
    """The chance of each kind of trouble: for a contact, an exposure, a day or else a shift."""

    missed_pass: float = 0.0
    station_down: float = 0.0
    safe_mode: float = 0.0
    rejected_uplink: float = 0.0
    late_report: float = 0.0
    bad_predict: float = 0.0
    glitch: float = 0.0
    urgent_request: float = 0.0
    killed_service: float = 0.0


class ElementSet:
    def __init__(self, first, second):
        self.lines, self.model = (first, second), Satrec.twoline2rv(first, second)
        days = self.model.jdsatepoch - _J2000_JD + self.model.jdsatepochF
        self.epoch_s = days * DAY_S + _TT_MINUS_UTC_S

    def text(self, ahead_s=0.0):
        first, second = self.lines
        anomaly_deg = (float(second[43:51]) + 360 * float(second[52:63]) * ahead_s / DAY_S) % 360
        return f"{first}\n{fix_checksum(f'{second[:43]}{anomaly_deg:8.4f}{second[51:]}')}\n"

    def safe_quaternion(self, time_s):
        """An attitude with the shield near the zenith, and the boresight clear of the Moon."""
        _, position, velocity = self.model.sgp4_tsince((time_s - self.epoch_s) / 60)
        moment = Time(_J2000_JD, time_s / DAY_S, format="jd", scale="tt")
        sun, moon = (_unit(get_body(n, moment).cartesian.xyz.value) for n in ("sun", "moon"))
        choices = []
        for lead in (0.2, 0.0, -0.3):
            up = _unit(position) + lead * _unit(velocity)
            shield = _unit(_unit(up - (up @ sun) * sun) - 0.12 * sun)
            panel = _unit(sun - (sun @ shield) * shield)
            body = Rotation.from_matrix(np.transpose([panel, np.cross(shield, panel), shield]))
            choices.append(body * Rotation.from_euler("y", _SHIELD_TILT_DEG, degrees=True))
        return (
            min(choices, key=lambda one: max(one.apply([0, 0, 1]) @ moon, 0.85)).as_quat().tolist()
        )


def _unit(vector):
    return np.asarray(vector) / np.linalg.norm(vector)


def element_sets(path):
    lines = [line for line in path.read_text().splitlines() if line[:2] in ("1 ", "2 ")]
    return sorted(map(ElementSet, lines[::2], lines[1::2]), key=lambda one: one.epoch_s)


def _is_same_attitude(one, other):
    return min(np.abs(np.subtract(one, other)).max(), np.abs(np.add(one, other)).max()) < 1e-6


class Spacecraft:
    """`commands` are the steps on board, each with its plan. `safe_s` is when a safe mode began."""

    def __init__(self):
        self.commands, self.flown, self.exposures = [], [], []
        self.time_s = self.quaternion = self.safe_s = None
        self.recorder_gbit = self.peak_gbit = 0.0

    def wake(self, time_s, quaternion):
        self.time_s, self.quaternion, self.safe_s = time_s, quaternion, None

    def fly(self, until_s, fault_s, is_heard):
        """Fly the steps that end by `until_s`. Says whether it has run out of commands."""
        while self.time_s is not None and self.safe_s is None and self.time_s < until_s:
            step, plan = self.commands[0] if self.commands else (None, None)
            joins = step and abs(step["start_s"] - self.time_s) < _SAME_S
            if not (joins and _is_same_attitude(step["origin_quaternion"], self.quaternion)):
                self.commands, self.safe_s = [], self.time_s
                return True
            if fault_s < min(step["end_s"], until_s):
                self.commands, self.safe_s = [], max(fault_s, self.time_s)
                self._expose(step, self.safe_s)
            elif step["end_s"] > until_s:
                break
            else:
                self._expose(step, until_s)
                if (track := step["track"]) and is_heard(step, plan):
                    sent_gbit = (track[-1]["time_s"] - track[0]["time_s"]) * DOWNLINK_GBIT_S
                    self.recorder_gbit = max(self.recorder_gbit - sent_gbit, 0.0)
                self.flown.append(self.commands.pop(0))
                self.wake(step["end_s"], (step["exposures"] or track or [step])[-1]["quaternion"])
        return False

    def _expose(self, step, until_s):
        taken = [one | {"step": step} for one in step["exposures"] if one["end_s"] <= until_s]
        self.exposures += taken
        self.recorder_gbit += len(taken) * EXPOSURE_GBIT
        self.peak_gbit = max(self.peak_gbit, self.recorder_gbit)


class Ground:
    """The ground system, the science pipeline and an astronomer in a hurry.

    `timeline` holds each step in force with its plan's `completed` event. After a repair it keeps
    its old commands outside the spans to reload, so the spacecraft flies those under their old ids.
    With no repairs to be had, it steers the spacecraft from a safe mode back into the old plan.
    """

    def __init__(self, sets, trouble, seed, has_repairs=True):
        self.spacecraft, self.counts = Spacecraft(), Counter()
        self.timeline, self.predicts, self.standings, self.glitched = [], [], [], set()
        self.urgent, self.unplanned_s = [], []
        self._sets, self._trouble, self._has_repairs = sets, trouble, has_repairs
        self._seed, self._steps, self._bad_digests = seed, {}, set()
        self._reported, self._unreported, self._missed = [], [], []
        self._flagged = self._standing_at = 0
        self._down_until_s = self._corrected_s = 0.0
        self._was_rejected = False

    async def connect(self, url_of):
        self._clients = {}
        for user in ("ground", "pipeline", "planner"):
            self._clients[user] = await nats.connect(
                url := url_of(user), user=user, password=urlsplit(url).password,
                inbox_prefix=f"_INBOX_{user}",
            )  # fmt: skip
        self._stream = self._clients["ground"].jetstream()
        self._plans = await self._stream.pull_subscribe("sps.v1.plan.>", "stand-in", "SPS_PLANS")

    async def close(self):
        for client in self._clients.values():
            await client.close()

    def dice(self, kind, time_s):
        """A generator for one kind of trouble at one time, so that runs can be compared."""
        return np.random.default_rng([self._seed, int(time_s), *kind.encode()])

    def befalls(self, kind, time_s, times=1):
        happens = self.dice(kind, time_s).random() < getattr(self._trouble, kind) * times
        self.counts[kind] += happens
        return happens

    async def report(self, subject, user="ground", **fields):
        data = json.dumps(fields | {"by": "stand-in"}).encode()
        for _ in range(120):
            try:
                answer = json.loads((await self._clients[user].request(subject, data, 30)).data)
            except nats.errors.Error:
                answer = {"fault": "server"}
            if not answer["fault"]:
                assert answer["outcome"], answer["error"]
                return answer
            await asyncio.sleep(0.5)
        raise TimeoutError(f"no answer on {subject}")

    async def tell(self, now_s):
        """Fly up to now, and report what has happened since the last shift."""
        craft, fault_s = self.spacecraft, np.inf
        if craft.time_s and self.befalls("safe_mode", now_s):
            fault_s = now_s - self.dice("onset", now_s).uniform(0, SHIFT_S)
        if self.befalls("station_down", now_s):
            self._down_until_s = now_s + self.dice("spell", now_s).uniform(1, 2) * DAY_S
        if craft.fly(now_s, fault_s, self._is_heard):
            self.counts["ran out after a rejection"] += self._was_rejected
            self.unplanned_s += [craft.safe_s] * (not self._was_rejected)
        if self._missed:
            await self.report("sps.v1.fact.passes", passes=self._missed)
            self.counts["contacts missed"] += len(self._missed)
            self._missed = []
        is_new_day = not self.predicts or now_s % DAY_S < SHIFT_S
        if is_new_day and craft.time_s and craft.time_s <= now_s:
            state = {"time": craft.time_s, "recorder_gbit": craft.recorder_gbit}
            await self.report("sps.v1.fact.telemetry", **state)
            await self.flag(now_s)
        if is_new_day or 0 < self._corrected_s <= now_s:
            await self._predict(now_s, is_new_day)
        if craft.safe_s is not None:
            await self._recover(now_s)
        if self.timeline and self.befalls("urgent_request", now_s):
            await self._ask(now_s)

    def _is_heard(self, step, plan):
        start_s = step["track"][0]["time_s"]
        is_off = plan["basis"]["predict"]["digest"] in self._bad_digests
        if is_off or start_s < self._down_until_s or self.befalls("missed_pass", start_s):
            self._missed.append({"station": step["station"], "start": start_s, "status": "missed"})
            return False
        return True

    def _newest(self, now_s):
        return [one for one in self._sets if one.epoch_s <= now_s][-1]

    async def _predict(self, now_s, may_be_bad):
        ahead_s, self._corrected_s, dice = 0.0, 0.0, self.dice("error", now_s)
        if may_be_bad and self.predicts and self.befalls("bad_predict", now_s):
            ahead_s = dice.choice([-1, 1]) * dice.uniform(60, 180)
            self._corrected_s = now_s + dice.integers(1, 5) * SHIFT_S
        text = self._newest(now_s).text(ahead_s)
        if ahead_s:
            self._bad_digests.add(hashlib.sha256(text.encode()).hexdigest())
        self.predicts.append((now_s, text))
        await self.report("sps.v1.fact.predict", text=text, name=f"set {len(self.predicts)}")

    async def flag(self, now_s):
        new, self._flagged = (
            self.spacecraft.exposures[self._flagged :],
            len(self.spacecraft.exposures),
        )
        is_spoilt = self.dice("glitch", now_s).random(len(new)) < self._trouble.glitch
        if not (obs_ids := [one["obs_id"] for one, bad in zip(new, is_spoilt, strict=True) if bad]):
            return
        self.glitched.update(obs_ids)
        stream = self._clients["pipeline"].jetstream()
        sent = await stream.publish(
            "sps.v1.glitch.flags", json.dumps({"obs_ids": obs_ids}).encode()
        )
        async with asyncio.timeout(120):
            while True:
                try:
                    await stream.get_last_msg("SPS_ANSWERS", f"sps.v1.glitch.answer.{sent.seq}")
                    return
                except nats.js.errors.NotFoundError:
                    await asyncio.sleep(0.02)

    async def _recover(self, now_s):
        """A safe mode wipes the commands. The ground names the time and attitude to go on from."""
        craft, wake_s = self.spacecraft, now_s + SHIFT_S + 900
        quaternion = self._newest(now_s).safe_quaternion(wake_s)
        if not self._has_repairs:
            step = next(step for step, _ in self.timeline if step["start_s"] >= wake_s)
            wake_s, quaternion = step["start_s"], step["origin_quaternion"]
        outage = {"start": craft.safe_s, "end": wake_s, "reason": "safe mode"}
        await self.report("sps.v1.fact.outages", outages=[outage])
        for load in [one for one in self._reported if one["until"] > wake_s]:
            await self.report("sps.v1.uplink.report", **load, retract=True)
            self._reported.remove(load)
        if self._has_repairs:
            state = {"quaternion": quaternion, "recorder_gbit": craft.recorder_gbit}
            await self.report("sps.v1.fact.telemetry", time=wake_s, **state)
        self._unreported.clear()
        craft.wake(wake_s, quaternion)

    async def _ask(self, now_s):
        """Ask for four exposures, within hours, of some sky that is in view by then."""
        at_s = now_s + self.dice("source", now_s).uniform(14, 30) * HOUR_S
        step = next(one for one, _ in self.timeline if one["start_s"] > at_s and one["survey"])
        x, y, z = Rotation.from_quat(step["quaternion"]).apply([0, 0, 1]).tolist()
        place = {"ra": np.degrees(np.arctan2(y, x)) % 360, "dec": np.degrees(np.arcsin(z))}
        window = {"start": at_s - 4 * HOUR_S, "end": at_s + 4 * HOUR_S}
        request = {"name": f"alert {len(self.urgent)}", "band": 2, "exposures": 4} | place | window
        self.urgent.append(request)
        await self.report("sps.v1.fact.special", "planner", special=[request])

    async def listen(self, now_s):
        """Read every plan event and every standing that has been published."""
        while (await self._plans.consumer_info()).num_pending:
            for message in await self._plans.fetch(500, 10):
                await message.ack()
                self._take(*message.subject.split(".")[-2:], message.data)
        last = (await self._stream.stream_info("SPS_TIMELINE")).state.last_seq
        for sequence in range(self._standing_at + 1, last + 1):
            message = await self._stream.get_msg("SPS_TIMELINE", sequence)
            self.standings.append((now_s, json.loads(message.data)))
        self._standing_at = last

    def _take(self, request_id, kind, data):
        if kind == "step":
            self._steps.setdefault(request_id, {})[json.loads(data)["seq"]] = data
        if kind != "completed":
            return
        plan, payloads = json.loads(data), self._steps.pop(request_id).values()
        assert (
            hashlib.sha256(b"".join(one + b"\n" for one in payloads)).hexdigest() == plan["digest"]
        )
        cuts_s = {one["plan_id"]: one["from_s"] - _SAME_S for one in plan["supersedes"]}
        old = [step for step, _ in self.timeline]
        starts_s = np.array([step["start_s"] for step in old])
        reload = plan["repair"]["reload"] if "repair" in plan else None
        self.counts["plans" if reload is None else "repairs"] += 1
        steps = []
        for step in map(json.loads, payloads):
            middle_s = (step["start_s"] + step["end_s"]) / 2
            is_new = reload is None or any(r["start_s"] < middle_s < r["end_s"] for r in reload)
            steps.append(step if is_new else old[np.abs(starts_s - step["start_s"]).argmin()])
            if reload is not None:
                self.counts["steps reloaded" if is_new else "steps kept"] += 1
        kept = [
            (step, its) for step, its in self.timeline
            if step["start_s"] < cuts_s.get(its["plan_id"], np.inf)
        ]  # fmt: skip
        self.timeline = sorted([*kept, *((s, plan) for s in steps)], key=lambda c: c[0]["start_s"])

    async def load(self, now_s):
        """Put the next hours' commands on board, in place of any that have not begun."""
        craft = self.spacecraft
        while self._unreported:  # only now, so that autoplan has done without them
            await self._report_load(self._unreported.pop(0))
        self.timeline = [one for one in self.timeline if one[0]["end_s"] > now_s - _SAME_S]
        if craft.time_s is None and self.timeline:
            craft.wake(self.timeline[0][0]["start_s"], self.timeline[0][0]["origin_quaternion"])
        begun = [one for one in craft.commands if one[0]["start_s"] < now_s]
        from_s = (begun[-1][0]["end_s"] if begun else craft.time_s or now_s) - _SAME_S
        due = [one for one in self.timeline if from_s <= one[0]["start_s"] < now_s + LOADED_S]
        loads = [
            {"plan_id": plan["plan_id"], "until": step["end_s"], "digest": plan["digest"]}
            for step, plan in {plan["plan_id"]: (step, plan) for step, plan in due}.values()
        ]
        self._was_rejected = bool(due) and self.befalls(
            "rejected_uplink", now_s, 8 if self._was_rejected else 1
        )
        if self._was_rejected:
            await self.report("sps.v1.uplink.report", **loads[-1], rejected=True, reason="checksum")
            return
        craft.commands = begun + due
        if self.befalls("late_report", now_s):
            self._unreported += loads
            return
        for load in loads:
            await self._report_load(load)

    async def _report_load(self, load):
        await self.report("sps.v1.uplink.report", **load)
        self._reported = [*self._reported[-8:], load]
