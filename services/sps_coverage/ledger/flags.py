"""Glitch flags: which exposures have one, since when, and why."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from sps_common.model.focal_plane import BAND_COUNT
from sps_common.model.names import ExposureId, read_exposure_id
from sps_coverage.ledger.tally import (
    ANY_GLITCH,
    GLITCH_MARK,
    LISTED_GLITCH_MARK,
    SUPERSEDED_MARK,
    Tally,
)

FlagOutcome = Literal["applied", "outdated", "malformed", "unknown", "wrong_length", "superseded"]

_ALL_BANDS = tuple(range(1, BAND_COUNT + 1))
_COMMONEST = 10


class FlagNote(Struct, frozen=True, omit_defaults=True):
    """What is known of a flag. One that only reports have set, a later report can take back."""

    reason: str = ""
    bands: tuple[int, ...] = _ALL_BANDS
    from_report: bool = False


class FlagMessage(Struct, frozen=True):
    """One message from the science pipeline, which flags exposures or retracts their flags.

    `reasons` has one for each id, or none. A report also lists the exposures that it `passed`.
    """

    obs_ids: tuple[str, ...]
    retract: bool
    issued_us: int | None
    reasons: tuple[str, ...] = ()
    passed: tuple[str, ...] | None = None


class FlagResult(Struct, frozen=True):
    """An outcome for each id, the passed ids that lost their flag, and the rows spoken of.

    `unflagged` are the ids that were retracted without having a flag. `passed_rows` are those that
    a report found good.
    """

    outcomes: list[FlagOutcome]
    restored: list[str]
    rows: list[int]
    unflagged: list[str] = []
    passed_rows: list[int] = []


class FlagBook:
    """The flags by short id. `issued_us` is when each exposure was last flagged or unflagged."""

    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self.issued_us: dict[str, int] = {}
        self.notes: dict[str, FlagNote] = {}

    def knows(self, obs_id: str) -> bool:
        return (named := read_exposure_id(obs_id)) is not None and named.short in self._tally.row_of

    def apply(self, message: FlagMessage) -> FlagResult:
        """The word issued last holds, and a flag wins a tie, so the order does not matter.

        Without `issued_us`, the message counts as the last.
        """
        flagged: dict[int, bool] = {}
        reasons: Sequence[str] = message.reasons or [""] * len(message.obs_ids)
        unflagged = {one for one in message.obs_ids if message.retract and not self._has_flag(one)}
        outcomes = [
            self._apply_to(obs_id, message, reason, flagged)
            for obs_id, reason in zip(message.obs_ids, reasons, strict=True)
        ]
        restored, rows, retraction = [], [], replace(message, retract=True)
        for obs_id in message.passed or ():
            named, row = self._find(obs_id)
            if named is None or row is None or self._tally.rows["marks"][row] & SUPERSEDED_MARK:
                continue
            rows.append(row)
            is_reported = self.notes.get(named.short, FlagNote()).from_report
            if is_reported and self._apply_to(named.short, retraction, "", flagged) == "applied":
                restored.append(obs_id)
        self._tally.mark(np.array(list(flagged), int), LISTED_GLITCH_MARK, on=False)
        for on in (True, False):
            changed = np.array([row for row in flagged if flagged[row] == on], int)
            self._tally.mark(changed, GLITCH_MARK, on)
        judged = zip(message.obs_ids, outcomes, strict=True)
        idle = [one for one, outcome in judged if outcome == "applied" and one in unflagged]
        return FlagResult(outcomes, restored, [*flagged, *rows], idle, rows)

    def _find(self, obs_id: str) -> tuple[ExposureId | None, int | None]:
        """An id's parts and its row. An exposure that a repair has kept answers to its old id."""
        named = read_exposure_id(obs_id)
        row = self._tally.row_of.get(named.short) if named else None
        if named is None or row is None or (kept := self._tally.kept_as(row)) == row:
            return named, row
        return named._replace(short=self._tally.obs_ids[kept], length=0), kept

    def _has_flag(self, obs_id: str) -> bool:
        """Whether the exposure is flagged, and for an image's id whether that band is."""
        named, row = self._find(obs_id)
        if named is None or row is None:
            return False
        bands = self.notes.get(named.short, FlagNote()).bands
        is_flagged = bool(self._tally.rows["marks"][row] & ANY_GLITCH)
        return is_flagged and (not named.band or named.band in bands)

    def commonest_reasons(self) -> dict[str, int]:
        counts = Counter(note.reason for note in self.notes.values() if note.reason)
        return dict(sorted(counts.items(), key=lambda one: (-one[1], one[0]))[:_COMMONEST])

    def _apply_to(
        self, obs_id: str, message: FlagMessage, reason: str, flagged: dict[int, bool]
    ) -> FlagOutcome:
        """Judge one id, and put its row's new state in `flagged`."""
        named, row = self._find(obs_id)
        if named is None or row is None:
            return "unknown" if named else "malformed"
        held, issued_us = self._tally.rows[row], message.issued_us
        if named.length and held["visit_length"] not in (0, named.length):
            return "wrong_length"
        if held["marks"] & SUPERSEDED_MARK:
            return "superseded"
        had_flag = bool(held["marks"] & ANY_GLITCH)
        if issued_us is not None:
            last_us = self.issued_us.get(named.short, -math.inf)
            if (issued_us, not message.retract) < (last_us, had_flag):
                return "outdated"
            self.issued_us[named.short] = issued_us
        is_report = message.passed is not None
        before = self.notes.pop(named.short, FlagNote())
        if not flagged.get(row, had_flag):
            before = FlagNote(bands=(), from_report=True)
        bands = _changed(before.bands, [named.band] if named.band else _ALL_BANDS, message.retract)
        note = FlagNote(reason or before.reason, bands, before.from_report and is_report)
        if bands and note != FlagNote():
            self.notes[named.short] = note
        flagged[row] = bool(bands)
        return "applied"


def _changed(bands: Iterable[int], given: Iterable[int], retract: bool) -> tuple[int, ...]:
    return tuple(sorted(set(bands).difference(given) if retract else set(bands).union(given)))
