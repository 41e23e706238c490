"""Which of the server's errors pass, and which calls have been failing for a while."""

import contextlib
import logging
import math
import time
from collections.abc import Callable, Iterator

import nats
import structlog
from nats.js.errors import APIError, NoStreamResponseError

ANSWER_TIMEOUT_S = 2.0
_TROUBLE_S, _REFUSAL_LASTS_S = 3.0, 30.0
# No leader; no such consumer or stream yet; either offline; a batch cut by a reconnect.
_PASSING = (10009, 10014, 10059, 10118, 10119, 10176)
# No peers yet, and three codes that wrap any cause, such as a server that is shutting down.
_AMBIGUOUS, _AMBIGUOUS_S = (10005, 10012, 10049, 10051), 10.0
_OFFLINE_FOR_A_REASON = (10194, 10195)
_STORE_FAILED, _NO_RESOURCES = 10077, 10023

log = structlog.wrap_logger(logging.getLogger("sps"))  # never stdout, which is the caller's


def is_unreadable(error: BaseException | None) -> bool:
    """Whether the server has failed to read the files that define a stream or a consumer."""
    return isinstance(error, APIError) and (
        error.err_code in _OFFLINE_FOR_A_REASON or "creating store for consumer" in str(error)
    )


def patience_s(error: Exception) -> float:
    """For how long a call that fails in this way is worth repeating."""
    if not isinstance(error, APIError):
        is_lasting = isinstance(error, nats.errors.MaxPayloadError | nats.errors.BadSubjectError)
        return 0 if is_lasting else math.inf
    if is_unreadable(error):
        return 0
    if error.err_code in (*_AMBIGUOUS, _NO_RESOURCES):
        return _AMBIGUOUS_S
    if error.err_code == _STORE_FAILED and "maximum" in (error.description or ""):
        return 0
    return math.inf if error.code in (None, 429, 503) or error.err_code in _PASSING else 0


def words_of(error: Exception) -> str:
    """What the server said, or that it said nothing."""
    if isinstance(error, APIError) and error.description:
        return f"{error.description} (NATS error {error.err_code or error.code})"
    if isinstance(error, TimeoutError):
        return (
            "the NATS server sends no reply, as when its disk is full or a cluster has no "
            "majority. Its log has the cause; after a full disk, free space and restart it"
        )
    if isinstance(error, NoStreamResponseError | nats.errors.NoRespondersError):
        return "nothing on the NATS server answers to that"
    return str(error).removeprefix("nats: ") or type(error).__name__


class Failures:
    """The calls that keep failing on one connection, and the writes refused a moment ago."""

    def __init__(self) -> None:
        self._failing: dict[object, tuple[float, str]] = {}
        self._refused: dict[str, tuple[float, str]] = {}

    @contextlib.contextmanager
    def of_call(self, what: str) -> Iterator[Callable[[Exception], float]]:
        """Gives a function that notes a failure, and says how long the call has been failing."""
        call = object()

        def note(error: Exception) -> float:
            now_s = time.monotonic()
            since_s, _ = self._failing.get(call, (now_s, ""))
            self._failing[call] = since_s, f"cannot {what}: {words_of(error)}"
            return now_s - since_s

        try:
            yield note
        finally:
            self._failing.pop(call, None)

    def longest_s(self) -> float:
        """For how long the oldest of the failing calls has been failing."""
        now_s = time.monotonic()
        return max((now_s - since_s for since_s, _ in self._failing.values()), default=0.0)

    def note_write(self, stream: str, refusal: str | None) -> None:
        self._refused.pop(stream, None)
        if refusal:
            self._refused[stream] = time.monotonic(), refusal

    def trouble(self) -> str | None:
        """Safe to call from another thread."""
        now_s = time.monotonic()
        found = [one for one in list(self._failing.values()) if now_s - one[0] > _TROUBLE_S]
        found += [one for one in list(self._refused.values()) if now_s - one[0] < _REFUSAL_LASTS_S]
        return min(found)[1] if found else None
