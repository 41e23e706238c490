"""What the verifier finds."""

from collections import Counter
from collections.abc import Callable, Iterable
from typing import Literal

import numpy as np
from msgspec import Struct

from sps_common.arrays import Bools
from sps_common.astro.timescale import format_time
from sps_common.files.plan_file import PlanRows
from sps_common.model.config import Config
from sps_common.model.programs import SPECIAL, program_names

# `planned`: the margin is eaten into, or the plan no longer fits the predict, but it is safe.
Level = Literal["planned", "requirement"]

MAX_LISTED = 1000  # violations of one check at one level


class Margin(Struct, frozen=True, kw_only=True):
    """The nearest approach to a limit. A negative margin is a violation.

    `margin_deg` is taken from `limit_deg`, the value that holds in that phase. The nearest
    approach to the bare requirement may come at another time.
    """

    limit: str
    margin_deg: float
    angle_deg: float
    limit_deg: float
    phase: str
    time_s: float
    time_utc: str
    requirement_deg: float
    requirement_margin_deg: float
    requirement_time_utc: str


class Violation(Struct, frozen=True, kw_only=True):
    """A broken rule. For a limit: one unbroken run of samples, with `time_*` at its worst."""

    check: str
    level: Level
    time_s: float
    time_utc: str
    start_utc: str
    end_utc: str
    message: str
    margin_deg: float | None = None
    file: str | None = None
    line: int | None = None


class TimingRoom(Struct, frozen=True):
    """A timing error that can be stood, and the limit that the next step would break.

    With no `limit`, none was reached as far as the search went.
    """

    seconds: float
    limit: str | None = None
    time_utc: str | None = None


class Verdict(Struct, frozen=True, kw_only=True):
    """The result of checking plans, or lists of exposures, against every limit.

    `ok` means no violation; `within_requirements`, none at the `requirement` level. `margins` is
    keyed by limit, and lacks one that never applied. `violation_counts` is always complete, though
    `violations` stops at `MAX_LISTED` of a kind. `timing` is keyed by level, then by `early` and
    `late`. `orbit_offset_km` is the farthest that the orbit checked against lies from the plan's
    own positions.
    """

    version: Literal[1] = 1
    ok: bool
    within_requirements: bool
    kind: Literal["plan", "exposures"]
    files: tuple[str, ...]
    orbit: str
    start_utc: str
    end_utc: str
    exposures: int
    contacts: int
    samples: int
    margins: dict[str, Margin]
    violations: tuple[Violation, ...]
    violation_counts: dict[str, int]
    recorder_peak_gbit: float | None = None
    orbit_offset_km: float | None = None
    timing: dict[Level, dict[str, TimingRoom]] | None = None
    notes: tuple[str, ...] = ()


class Findings:
    """A collection of violations and notes as they turn up, in bounded memory."""

    def __init__(self) -> None:
        self.listed: list[Violation] = []
        self.counts: Counter[tuple[str, Level]] = Counter()
        self.notes: dict[str, None] = {}

    def note(self, text: str) -> None:
        self.notes[text] = None

    def note_other_fields(self, programs: Iterable[str], config: Config) -> None:
        """A field that the model lacks changes no check, but its name may be a slip."""
        for name in sorted(set(programs).difference(program_names(config), [SPECIAL])):
            self.note(f"The model has no field {name}; its exposures are checked like any other.")

    def count(self, check: str, level: Level, found: int) -> int:
        """Count violations, and return how many of them there is room to list."""
        room = max(MAX_LISTED - self.counts[check, level], 0)
        if found:
            self.counts[check, level] += found
        return min(room, found)

    def add(
        self, check: str, level: Level, time_s: float, message: str, file: str, line: int
    ) -> None:
        if self.count(check, level, 1):
            utc = format_time(time_s)
            self.listed.append(
                Violation(
                    check=check,
                    level=level,
                    time_s=float(time_s),
                    time_utc=utc,
                    start_utc=utc,
                    end_utc=utc,
                    message=message,
                    file=file,
                    line=int(line),
                )
            )

    def add_row(
        self, rows: PlanRows, check: str, row: int, message: str, level: Level = "requirement"
    ) -> None:
        self.add(check, level, rows.times_s[row], message, rows.source, rows.lines[row])

    def add_rows(
        self,
        rows: PlanRows,
        check: str,
        bad: Bools,
        message: Callable[[int], str],
        level: Level = "requirement",
    ) -> None:
        """One violation for each row marked `bad`."""
        for row in np.flatnonzero(bad).tolist():
            self.add_row(rows, check, row, message(row), level)
