"""Seeded, mixed plan requests, and the timeline that a subscriber ends with. No code of ours."""

import asyncio
import json
import math
import random
from collections import Counter
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

import nats
import numpy as np
from sgp4.api import WGS72, Satrec
from sgp4.propagation import gstime

DAY_S = 86400
J2000 = datetime(2000, 1, 1, 11, 58, 50, 816000)  # in UTC, by the leap seconds of 2025
START_S = (datetime(2025, 8, 15) - J2000).total_seconds()
REVOLUTIONS_A_DAY = 14.7375
STATIONS = {"Svalbard": (78.23, 15.41), "Troll": (-72, 2.53)}
LOOSER = [
    {"limits": {"margin_deg": 0, "sun_deg": 80}},
    {"limits": {"zenith_deg": 60}},
    {"limits": {"power_deg": 35}},
    {"timing": {"slew_deg": [0, 70], "slew_s": [22, 22]}},
    {"timing": {"small_step_s": 5}},
]
ALLOWED = [{}, {"limits": {"margin_deg": 3}}, {"limits": {"moon_deg": 18}}]


def satellite(epoch_s, node, perigee, anomaly):
    days_since_1950 = (J2000 + timedelta(seconds=epoch_s) - datetime(1949, 12, 31)) / timedelta(1)
    made, motion = Satrec(), REVOLUTIONS_A_DAY * math.tau / 1440
    made.sgp4init(
        WGS72, "i", 63182, days_since_1950, 0, 0, 0, 0.0011582, perigee, math.radians(97.951),
        anomaly, motion, node,
    )  # fmt: skip
    return made


@dataclass(frozen=True)
class Predict:
    """A made-up element set near SPHEREx's. Angles are in radians.

    It has the spacecraft `ahead_s` further along its orbit than the first one did.
    """

    epoch_s: float = START_S
    angles: tuple = (math.radians(53.6), 1.29, 5.0)
    ahead_s: float = 0.0

    def moved(self, epoch_s, ahead_s):
        """The same orbit at a new epoch, with the spacecraft moved along it."""
        old = satellite(self.epoch_s, *self.angles)
        old.sgp4_tsince((epoch_s - self.epoch_s) / 60)
        anomaly = old.mm + math.tau * REVOLUTIONS_A_DAY * (ahead_s - self.ahead_s) / DAY_S
        return Predict(epoch_s, tuple(one % math.tau for one in (old.Om, old.om, anomaly)), ahead_s)

    @property
    def text(self):
        node, perigee, anomaly = map(math.degrees, self.angles)
        elements = {
            "OBJECT_NAME": "SPHEREX", "OBJECT_ID": "2025-047E", "NORAD_CAT_ID": 63182,
            "EPOCH": (J2000 + timedelta(seconds=self.epoch_s)).isoformat(),
            "MEAN_MOTION": REVOLUTIONS_A_DAY, "ECCENTRICITY": 0.0011582, "INCLINATION": 97.951,
            "RA_OF_ASC_NODE": node, "ARG_OF_PERICENTER": perigee, "MEAN_ANOMALY": anomaly,
            "BSTAR": 0.0, "MEAN_MOTION_DOT": 0.0, "MEAN_MOTION_DDOT": 0.0,
        }  # fmt: skip
        return json.dumps([elements])

    def passes(self, station, start_s, end_s):
        """The spans in which the spacecraft is within 18° of arc of a station."""
        orbit, times_s = satellite(self.epoch_s, *self.angles), np.arange(start_s, end_s, 20)
        lat, lon = np.radians(STATIONS[station])
        near = [False]
        for time_s in times_s:
            position = np.array(orbit.sgp4_tsince((time_s - self.epoch_s) / 60)[1])
            east = lon + gstime(2451545 + time_s / DAY_S)
            up = [np.cos(lat) * np.cos(east), np.cos(lat) * np.sin(east), np.sin(lat)]
            near.append(position @ up > np.linalg.norm(position) * math.cos(math.radians(18)))
        edges = np.flatnonzero(np.diff([*near, False])).reshape(-1, 2)
        return [(times_s[a], times_s[b - 1]) for a, b in edges if b - a > 5]


@dataclass(frozen=True)
class Settings:
    """What the sender means a plan to be made from, given or carried over.

    `outages` and `passes` have each list that was sent, after the time from which it holds.
    """

    predict: Predict = field(default_factory=Predict)
    outages: tuple = ()
    passes: tuple = ()


@dataclass
class Flown:
    """A completed plan. `steps` are those of `published` that have not been superseded."""

    event: dict
    published: list
    steps: list
    settings: Settings


class Campaign:
    def __init__(self, seed):
        self.chance, self.seed = random.Random(seed), seed
        self.timeline, self.outcomes = [], Counter()
        self.uplinked_s = 0
        self._streamed, self._ended = [], asyncio.Queue()
        self._settings, self._retry = Settings(), None

    async def run(self, planner_url, ground_url, requests):
        planner = await nats.connect(planner_url, inbox_prefix="_INBOX_planner")
        ground = await nats.connect(ground_url, inbox_prefix="_INBOX_ground")
        try:
            await ground.subscribe("sps.v1.plan.>", cb=self._hear)
            await ground.flush()
            for number in range(requests):
                if self.timeline and not self._retry and self.chance.random() < 0.1:
                    await self._report_uplink(ground)
                kind, body, settings = self._retry or self._next()
                subject = f"sps.v1.request.plan.campaign-{self.seed}-{number}"
                await planner.jetstream().publish(subject, json.dumps(body).encode())
                self._note(kind, body, settings, await asyncio.wait_for(self._ended.get(), 330))
        finally:
            await planner.close()
            await ground.close()

    async def _hear(self, message):
        kind, event = message.subject.rpartition(".")[2], json.loads(message.data)
        if kind == "accepted":
            self._streamed = []
        elif kind == "step":
            self._streamed.append(event)
        else:
            self._ended.put_nowait(event)

    async def _report_uplink(self, ground):
        plan = self.timeline[-1]
        until_s = self.chance.choice(plan.steps)["start_s"]
        report = json.dumps({"plan_id": plan.event["plan_id"], "until": until_s}).encode()
        answer = json.loads((await ground.request("sps.v1.uplink.report", report, 30)).data)
        assert not answer["error"], answer
        self.uplinked_s = max(self.uplinked_s, until_s)

    def _next(self):
        chance = self.chance
        kind = (
            chance.choices(["follow", "replan", "gap"], [45, 42, 13])[0]
            if self.timeline
            else "first"
        )
        start_s = self.timeline[-1].steps[-1]["end_s"] if self.timeline else START_S
        body = {"days": chance.uniform(0.05, 0.3), "seed": chance.randrange(1000)}
        body["policy"] = chance.choice(["lookahead", "lookahead", "paper"])
        settings = self._settings
        if kind == "replan":
            start_s = chance.uniform(
                max(self.timeline[-1].steps[0]["start_s"] - 3600, START_S), start_s
            )
            body["replan"] = True
        elif kind == "gap":
            start_s += 10 ** chance.uniform(0, 4.4)
        if kind != "follow":
            body["start"] = start_s
        end_s = start_s + body["days"] * DAY_S
        if kind == "first" or chance.random() < 0.5:
            ahead_s = chance.choice([0, 300, chance.uniform(0, 300), chance.uniform(0, 300)])
            settings = replace(settings, predict=settings.predict.moved(round(start_s), ahead_s))
            body["orbit"] = {"text": settings.predict.text}
            kind += ", moved"
        if chance.random() < 0.2:
            from_s = chance.uniform(start_s, end_s + 7200)
            body["outages"] = [{"start": from_s, "end": from_s + chance.uniform(300, 7200)}]
        if chance.random() < 0.15:
            body["passes"] = [
                {"station": name, "start": from_s, "end": until_s}
                for name in STATIONS
                for from_s, until_s in settings.predict.passes(name, start_s, end_s + DAY_S / 4)
                if chance.random() < 0.4
            ]
        elif chance.random() < 0.25:
            body["reset"] = ["passes"]
        if chance.random() < 0.1:
            body["config"], kind = chance.choice(LOOSER), "loosened"
        elif chance.random() < 0.15:
            body["config"] = chance.choice(ALLOWED)
        return kind, body, settings

    def _note(self, kind, body, settings, event):
        self._retry = None
        self.outcomes[kind, _outcome(event)] += 1
        if "code" in event:
            if event["safe_start_utc"]:
                again = body | {"replan": True, "start": event["safe_start_utc"]}
                if not body.get("replan"):
                    del again["days"]
                self._retry = "from the safe start", again, settings
            return
        for cut in event["supersedes"]:
            assert cut["from_s"] > self.uplinked_s - 1e-3
            (plan,) = [one for one in self.timeline if one.event["plan_id"] == cut["plan_id"]]
            plan.steps = [step for step in plan.steps if step["start_s"] < cut["from_s"]]
        self.timeline = [plan for plan in self.timeline if plan.steps]
        start_s, booked = event["start_s"], body.get("passes")
        if "outages" in body:
            settings = replace(settings, outages=(*settings.outages, (start_s, body["outages"])))
        if "passes" in body or "reset" in body:
            from_s = min([start_s, *(one["start"] for one in booked or ())])
            settings = replace(settings, passes=(*settings.passes, (from_s, booked)))
        self.timeline.append(Flown(event, self._streamed, self._streamed, settings))
        self.timeline.sort(key=lambda plan: plan.event["start_s"])
        self._settings = settings


def _outcome(event):
    if "code" not in event:
        return "completed"
    if event["safe_start_utc"]:
        return "failed, naming a safe start"
    for words in (
        "flight rules",
        "change the past",
        "no slew between",
        "no plan covers",
        "no step left",
    ):
        if words in event["cause"]:
            return f"refused: {words}"
    return f"{event['code']}: {event['cause']}"
