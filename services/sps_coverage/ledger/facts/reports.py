"""A report as an entry of the ledger: what it says, what it changes, and whether it is news."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal, assert_never

from msgspec import Struct

from sps_common.files.text import quoted
from sps_common.messages.subjects import FactKind
from sps_common.model.jobs import Outage
from sps_common.model.special import Special
from sps_coverage.ledger.exposure_record import ExposureRecord
from sps_coverage.ledger.facts.book import (
    FlownList,
    KnownPass,
    KnownPredict,
    Telemetry,
    Uplink,
    about_outage,
)
from sps_coverage.ledger.facts.passes import Passes
from sps_coverage.ledger.facts.words import Stamp, Word, Words
from sps_coverage.ledger.flown import Flown

Outcome = Literal["applied", "repeated", "outdated"]

_BOOKS: dict[FactKind, str] = {"predict": "predicts", "uplink": "uplinks"}
_MOST_NAMED = 3


class FactsReported(Struct, frozen=True, kw_only=True, omit_defaults=True, tag="FactsReported"):
    """One report, or its retraction. Only the field of its `kind` has any values.

    `flown` are the exposures of the one in `lists`, which a retraction needs no copy of.
    """

    kind: FactKind
    stamp: Stamp
    retract: bool = False
    predicts: tuple[KnownPredict, ...] = ()
    passes: tuple[KnownPass, ...] = ()
    outages: tuple[Outage, ...] = ()
    telemetry: tuple[Telemetry, ...] = ()
    lists: tuple[FlownList, ...] = ()
    special: tuple[Special, ...] = ()
    uplinks: tuple[Uplink, ...] = ()
    flown: Flown | None = None

    @property
    def values(self) -> Sequence[Any]:
        named = self.predicts, self.passes, self.outages, self.telemetry, self.lists, self.special
        return next(filter(None, named), self.uplinks)

    @property
    def words(self) -> list[Word[Any]]:
        return [Word(one, self.stamp, self.retract) for one in self.values]

    def __str__(self) -> str:
        return "took back " * self.retract + named(self.values)


def named(values: Sequence[object]) -> str:
    """The first few of some facts, in words."""

    def about(value: object) -> str:
        if isinstance(value, Special):
            return f"the special request {quoted(value.name)}"
        return about_outage(value) if isinstance(value, Outage) else str(value)

    more = f" and {len(values) - _MOST_NAMED:,} more" * (len(values) > _MOST_NAMED)
    return ", ".join(map(about, values[:_MOST_NAMED])) + more


def _book(record: ExposureRecord, kind: FactKind) -> Words[Any]:
    return record.facts.books[_BOOKS.get(kind, kind)]


def take(record: ExposureRecord, entry: FactsReported) -> None:
    record.facts.reports += 1
    match entry.kind:
        case "predict":
            for word in entry.words:
                record.take_predict(word)
        case "outages":
            record.report_outages(entry.outages, entry.retract, entry.stamp)
        case "flown":
            for word in entry.words:
                record.take_flown(word, entry.flown)
        case "special":
            for word in entry.words:
                if record.facts.special.take(word):
                    record.special.add(word.value, entry.retract)
        case "passes" | "telemetry" | "uplink":
            _book(record, entry.kind).take_all(entry.words)
        case _:
            assert_never(entry.kind)


def withdraw_special(record: ExposureRecord, ids: Iterable[str], stamp: Stamp) -> None:
    """Plan no more for these requests, even if an earlier report of one is yet to arrive."""
    for one in ids:
        record.special.withdrawn.add(one)
        if stamp.issued_us and (request := record.special.requests.get(one)):
            record.facts.special.take(Word(request, stamp, is_retracted=True))


def holding(record: ExposureRecord, entry: FactsReported) -> list[bool]:
    """For each thing that a report speaks of, whether the record says the same of it."""
    book = _book(record, entry.kind)
    if entry.retract:
        return [not _stands(record, entry.kind, one) for one in entry.values]
    if entry.kind == "predict":
        return [book.standing[-1:] == [book.on(one)] for one in entry.values]
    if entry.kind == "passes":
        passes = Passes(record.facts.passes)
        return [
            (word := passes.on(one.span)) is not None and word.value == one for one in entry.passes
        ]
    return [_stands(record, entry.kind, one) for one in entry.values]


def _stands(record: ExposureRecord, kind: FactKind, value: Any) -> bool:
    if kind == "special":
        return value.id in record.special.requests and value.id not in record.special.withdrawn
    if kind == "predict" and not record.facts.predicts:
        return bool(value.key == KnownPredict(record.settings().orbit).key)
    return _book(record, kind).stands(value)


def unknown(record: ExposureRecord, entry: FactsReported) -> list[Any]:
    """What a retraction takes back that was never reported."""
    book = _book(record, entry.kind)
    return [
        one for one in entry.values
        if entry.retract and not (book.on(one) or _stands(record, entry.kind, one))
    ]  # fmt: skip


def is_news(record: ExposureRecord, entry: FactsReported, is_dated: bool) -> bool:
    """Whether a report must be stored. One with no time of its own is the last word when it comes.

    So a copy of one is news only if something has been said of that kind of fact in between.
    """
    book = _book(record, entry.kind)
    known = [book.on(one) for one in entry.values]
    if not all(word and word.is_retracted == entry.retract for word in known):
        return True
    issued_us = [word.stamp.issued_us for word in known if word]
    if is_dated:
        return any(one < entry.stamp.issued_us for one in issued_us)
    is_alone = entry.retract or entry.kind in ("outages", "special")
    return not all(holding(record, entry)) or not (is_alone or min(issued_us) == book.latest_us)


def outcome(before: Sequence[bool], after: Sequence[bool]) -> Outcome:
    """What became of a report, from its `holding` before and after it was taken."""
    if all(before):
        return "repeated"
    return (
        "applied"
        if any(now and not then for then, now in zip(before, after, strict=True))
        else "outdated"
    )
