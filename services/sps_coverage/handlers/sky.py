"""Coverage's questions to the ephemeris service, which alone can read a predict."""

import asyncio
import math
import time

import nats
import numpy as np

from sps_common.bus.client import Bus
from sps_common.bus.connection import BusError
from sps_common.bus.roll_call import TO_ANY, TO_HEADER, describe_absent
from sps_common.errors import InputError
from sps_common.messages import subjects
from sps_common.messages.events import OrbitSource
from sps_common.messages.work import SkyAnswer, SkyRequest, from_json, to_json, unpack
from sps_common.model.config import Config
from sps_common.model.jobs import SAMPLE_STEP_S, Sky
from sps_coverage.ledger.facts.book import KnownPredict
from sps_coverage.store.kept import Kept
from sps_verify.steps import SampledSky

OUT_OF_DATE = "the server's users.conf is that of an earlier release"
_ANSWER_S, _STARTING_S = 15.0, 10.0
_SAMPLE_BYTES = 200  # in an answer
_FEWEST_STEPS = 4  # for cubic interpolation


class Ephemeris:
    """The ephemeris service, for one run of questions. If it is absent, all raise `BusError`."""

    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self._replica: str | BusError | None = None
        self._offered = set[str]()

    async def described(self, orbit: OrbitSource, config: Config) -> KnownPredict:
        """What a stored predict covers, or `InputError` if it cannot be read."""
        answer = await self._ask(SkyRequest(orbit, config))
        return KnownPredict(orbit, tuple(answer.spans_s), answer.begins_s, answer.epoch_s)

    async def sky(
        self, orbit: OrbitSource, config: Config, span_s: tuple[float, float]
    ) -> SampledSky:
        length_s, most = span_s[1] - span_s[0], self._bus.room_bytes // _SAMPLE_BYTES
        count = math.ceil(length_s / SAMPLE_STEP_S / most)
        steps = max(math.ceil(length_s / count / SAMPLE_STEP_S), _FEWEST_STEPS)
        edges_s, parts = np.linspace(*span_s, count + 1).tolist(), []
        for place in range(count):
            times = edges_s[place], edges_s[place + 1], steps + 1
            parts.append(unpack((await self._ask(SkyRequest(orbit, config, times))).sky, Sky))
        return SampledSky(parts)

    async def _ask(self, request: SkyRequest) -> SkyAnswer:
        self._replica = self._replica or await self._find_replica()
        if isinstance(self._replica, BusError):
            raise self._replica
        digest, to = request.orbit.digest or "", {TO_HEADER: self._replica}
        if digest not in self._offered and not await Kept(self._bus).offer(digest):
            raise InputError(f"{request.orbit.name} is not stored here")
        self._offered.add(digest)
        try:
            reply = await self._bus.client.request(
                subjects.SKY, to_json(request), _ANSWER_S, headers=to
            )
        except nats.errors.Error:
            self._replica = BusError("the ephemeris service did not answer; is it of this release?")
            raise self._replica from None
        if (answer := from_json(reply.data, SkyAnswer, "answer")).error:
            raise InputError(answer.error)
        return answer

    async def _find_replica(self) -> str | BusError:
        if not await self._bus.may_publish(subjects.SKY):
            return BusError(f"coverage may not ask ephemeris for the sky: {OUT_OF_DATE}")
        until_s = time.monotonic() + _STARTING_S
        while (presence := await self._bus.ping("ephemeris")) and time.monotonic() < until_s:
            if presence.ready:
                return presence.replica or TO_ANY
            await asyncio.sleep(0.1)
        return BusError(describe_absent({"ephemeris": presence}))
