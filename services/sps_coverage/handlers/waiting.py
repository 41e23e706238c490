"""Ends the requests that wait in vain: out of time, cancelled, or on a damaged store."""

import time
from collections.abc import Collection
from typing import get_args

from nats.aio.msg import Msg

from sps_common.bus.shell import Shell
from sps_common.errors import InputError
from sps_common.messages.events import MAX_TIMEOUT_S
from sps_common.messages.subjects import Lane
from sps_common.messages.work import Stopped
from sps_coverage.handlers.requests import Requests, Sent, not_started
from sps_coverage.ledger.admission import read_request
from sps_coverage.store.guard import Guard

_USUALLY_STARTED_S = 0.3


class Waiting:
    """The handler that ends queued requests when they time out or are cancelled."""

    def __init__(
        self,
        shell: Shell,
        requests: Requests,
        guard: Guard,
        lanes: Collection[Lane] = get_args(Lane),
    ) -> None:
        self._lanes = lanes
        self._shell, self._bus, self._requests, self._guard = shell, shell.bus, requests, guard
        self._timeouts_s: dict[str, float] = {}

    async def handle(self, messages: list[Msg]) -> list[Msg]:
        """Gives the requests that are still waiting."""
        return [one for one in messages if await self._waits(one)]

    async def _waits(self, message: Msg) -> bool:
        sent = Sent.of(message)
        key, age_s = sent.key, time.time() - sent.unix_s
        # The events of an old dry run have expired, which does not mean that it is waiting.
        if age_s > 2 * MAX_TIMEOUT_S or not key.is_valid:
            return False
        is_left_alone = self._guard.is_restoring or key.lane not in self._lanes
        if abs(age_s) < _USUALLY_STARTED_S or is_left_alone:
            return True
        first = await self._bus.record(key.request, 0) if self._guard.has_marks else None
        is_repeat = first and first.data != sent.data
        if not (is_repeat or await self._requests.has_started(key)):
            stopped = await self._why_stop(sent, age_s)
            if stopped is None:
                return True
            await self._requests.refuse(sent, stopped)
        self._timeouts_s.pop(sent.digest, None)
        return False

    async def _why_stop(self, sent: Sent, age_s: float) -> Stopped | None:
        if self._shell.damage:
            await self._guard.check()
        if self._shell.damage:
            cause = str(self._shell.damage)
            return None if self._guard.is_restoring else Stopped("internal", cause)
        if self._requests.is_abandoned(sent):
            return None
        if await self._bus.last(sent.key.result):
            return Stopped("cancelled", "")  # the stored result stands
        try:
            if sent.digest not in self._timeouts_s:
                self._timeouts_s[sent.digest] = read_request(sent.key, sent.data).timeout_s
        except InputError as error:
            return Stopped("invalid_request", str(error)[:2000])
        timeout_s = self._timeouts_s[sent.digest]
        return not_started(timeout_s) if age_s > timeout_s else None
