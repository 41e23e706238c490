"""The one rule for reports that come late, twice or out of order: the one issued last holds."""

from collections.abc import Callable, Hashable, Iterable
from datetime import UTC, datetime, timedelta
from typing import Generic, TypeVar

from msgspec import Struct
from msgspec.structs import replace

from sps_common.astro.timescale import from_datetime
from sps_common.messages.standing import Cause
from sps_common.messages.subjects import FactKind

T = TypeVar("T")

_EPOCH, _TICK = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)
_UNDATED_US = 10**9  # a word that has no time of its own only counts up from the one before it


def unix_us(moment: datetime) -> int:
    return (moment - _EPOCH) // _TICK


def utc_text(time_us: int) -> str:
    return (_EPOCH + time_us * _TICK).isoformat(timespec="microseconds").replace("+00:00", "Z")


class Stamp(Struct, frozen=True, omit_defaults=True):
    """When a report was issued, in Unix µs, by whom and why. With no time, it counts as last."""

    issued_us: int = 0
    by: str = ""
    reason: str = ""

    @property
    def issued_utc(self) -> str | None:
        return utc_text(self.issued_us) if self.issued_us > _UNDATED_US else None

    @property
    def issued_s(self) -> float:
        """The time of issue on the scale of plans' times."""
        return from_datetime(_EPOCH + self.issued_us * _TICK)

    def cause(self, kind: FactKind, about: str) -> Cause:
        return Cause(
            kind=kind, about=about, issued_utc=self.issued_utc, by=self.by, reason=self.reason
        )


class Word(Struct, Generic[T], frozen=True, omit_defaults=True):
    """The last word on one thing: that it is so, or that the report of it is taken back."""

    value: T
    stamp: Stamp
    is_retracted: bool = False

    @property
    def rank(self) -> tuple[int, bool, str, str]:
        """The higher holds. A report wins a tie with its retraction, as a glitch flag does."""
        return self.stamp.issued_us, not self.is_retracted, self.stamp.by, self.stamp.reason


class Words(Generic[T]):
    """The last word on each thing of one kind. Two values with one `key` are the same thing.

    A retraction is kept, since the report that it takes back may yet arrive.
    """

    def __init__(self, key: Callable[[T], Hashable]) -> None:
        self._key = key
        self._words: dict[Hashable, Word[T]] = {}
        self._standing: list[Word[T]] | None = None
        self.latest_us = 0

    def __bool__(self) -> bool:
        return bool(self._words)

    def on(self, value: T) -> Word[T] | None:
        return self._words.get(self._key(value))

    def stands(self, value: T) -> bool:
        return (word := self.on(value)) is not None and not word.is_retracted

    def take(self, word: Word[T]) -> bool:
        """Keep a word, unless a later one on the same thing is kept. Says whether it was."""
        key = self._key(word.value)
        old = self._words.get(key)
        if old and not word.stamp.issued_us:
            word = replace(word, stamp=replace(word.stamp, issued_us=old.stamp.issued_us))
        elif old and word.rank < old.rank:
            return False
        self._words[key], self._standing = word, None
        self.latest_us = max(self.latest_us, word.stamp.issued_us)
        if word.is_retracted and not word.stamp.issued_us:
            del self._words[key]
        return True

    def take_all(self, words: Iterable[Word[T]]) -> None:
        for word in words:
            self.take(word)

    @property
    def every(self) -> list[Word[T]]:
        """The words and the retractions, in the order of their issue."""
        ranked = sorted(self._words.items(), key=lambda one: (one[1].rank, repr(one[0])))
        return [word for _, word in ranked]

    @property
    def standing(self) -> list[Word[T]]:
        """The words that are not taken back, in the order of their issue. It is for reading."""
        if self._standing is None:
            self._standing = [word for word in self.every if not word.is_retracted]
        return self._standing
