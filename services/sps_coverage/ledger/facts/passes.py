"""What reports of passes mean for a plan that is to be made, and for one that has been."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable

from sps_common.astro.timescale import DAY_S
from sps_common.files.time_text import when
from sps_common.files.wording import counted
from sps_common.model.config import Config
from sps_common.model.jobs import MAX_PASS_S, FixedPass, Notice, contact_of
from sps_common.model.steps import Step
from sps_coverage.ledger.facts.book import KnownPass
from sps_coverage.ledger.facts.words import Word, Words

_NEAR_S = 2 * MAX_PASS_S  # no pass that starts further off can be the same one
_KEPT_SLACK_S = 30.0  # a contact that a replan keeps may move this far on another predict


def wanted_passes(
    steps: Iterable[Step], span_s: tuple[float, float], slack_s: float = _KEPT_SLACK_S
) -> list[FixedPass]:
    """The contacts of these steps that start in a span, as passes that are wider by some slack."""
    every = (contact_of(step) for step in steps if step.track)
    contacts = (one for one in every if span_s[0] <= one.start_s < span_s[1])
    return [FixedPass(one.station, one.start_s - slack_s, one.end_s + slack_s) for one in contacts]


class Passes:
    """The word that holds on each pass: of those on one passage over a station, the last issued."""

    def __init__(self, words: Words[KnownPass]) -> None:
        self.words: list[Word[KnownPass]] = []
        self._starts_s: list[float] = []
        for word in reversed(words.standing):
            if not self.on(word.value.span):
                place = bisect_right(self._starts_s, word.value.span.start_s)
                self._starts_s.insert(place, word.value.span.start_s)
                self.words.insert(place, word)

    def near(self, start_s: float, end_s: float) -> list[Word[KnownPass]]:
        first = bisect_left(self._starts_s, start_s - _NEAR_S)
        return self.words[first : bisect_right(self._starts_s, end_s + _NEAR_S)]

    def on(self, span: FixedPass) -> Word[KnownPass] | None:
        near = self.near(span.start_s, span.end_s)
        return next((one for one in near if one.value.span.is_same_pass(span)), None)

    def usable_s(self, contact: FixedPass) -> tuple[float, float]:
        """When the station listens during a contact's pass. It is an empty span if it does not."""
        if not (word := self.on(contact)):
            return -math.inf, math.inf
        span = word.value.span
        return (span.start_s, span.end_s) if word.value.status == "booked" else (0.0, 0.0)


def for_job(
    passes: Passes,
    given: tuple[FixedPass, ...] | None,
    wanted: Iterable[FixedPass],
    span_s: tuple[float, float],
    config: Config,
) -> tuple[tuple[FixedPass, ...] | None, tuple[FixedPass, ...], tuple[Notice, ...]]:
    """A job's booked passes, those that it may not choose, and notices.

    Reports overrule the passes `given`. Where none is given and none is booked, SPS chooses. Once
    one is booked, a replan also keeps the passes that the steps it replaces have `wanted`.
    """
    start_s, end_s = span_s
    if not (near := [word.value for word in passes.near(start_s, end_s)]):
        return given, (), ()
    booked = [
        one.span for one in near if one.status == "booked" and start_s <= one.span.start_s < end_s
    ]
    if given is None and not booked:
        return None, tuple(one.span for one in near), ()
    notices = []
    for one in wanted if given is None else given:
        if not (word := passes.on(one)):
            booked.append(one)
        elif word.value.status != "booked" and start_s <= one.start_s < end_s:
            left_out = f"the {one.station} pass at {when(one.start_s)} is left out"
            notices.append(Notice("pass_blocked", one.start_s, f"{left_out}: {word.value.status}"))
    usual = int(config.downlink.contacts_per_day * (end_s - start_s) / DAY_S)
    if given is None and len(booked) < usual:
        message = (
            f"the plan keeps to what is booked or was wanted: {counted(len(booked), 'contact')}, "
            f"where {usual} are usual. Book more with `sps passes`"
        )
        notices.append(Notice("few_contacts", start_s, message))
    booked.sort(key=lambda one: (one.start_s, one.end_s, one.station))
    return tuple(booked), (), tuple(notices)
