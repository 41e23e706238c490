"""Notices: what a planner should know about a plan that still completed."""

from collections.abc import Iterable
from typing import Annotated, Literal, get_args

from msgspec import UNSET, Meta, Struct, UnsetType
from msgspec.structs import force_setattr

Severity = Literal["critical", "warning", "info"]
SEVERITIES: tuple[Severity, ...] = get_args(Severity)

# Every code and its severity, the gravest first.
CODES: dict[str, Severity] = {
    "plan_in_force_unsafe": "critical",
    "past_overridden": "critical",
    "join_unchecked": "warning",
    "gap_before": "warning",
    "later_plan": "warning",
    "past_calendar": "warning",
    "plan_in_force_unchecked": "warning",
    "pass_untrackable": "warning",
    "pass_blocked": "warning",
    "pass_overlap": "warning",
    "contact_unreachable": "warning",
    "few_contacts": "warning",
    "recorder_differs": "warning",
    "outage_dropped": "warning",
    "exposures_lost": "warning",
    "plan_not_flown": "warning",
    "pass_trimmed": "info",
    "pass_outside_plan": "info",
}
_PLACES = {code: place for place, code in enumerate(CODES)}
_ABOUT_CODES = f"One of {', '.join(CODES)}. A later release may add codes, so act on `severity`"


class Notice(Struct, frozen=True):
    """Something a planner should know about a plan that still completed.

    The `severity` follows from the `code`. Events of releases 0.1 and 0.2 have none.
    """

    code: Annotated[str, Meta(description=_ABOUT_CODES)]
    time_s: float
    message: str
    severity: Severity | UnsetType = UNSET

    def __post_init__(self) -> None:
        if self.severity is UNSET:
            force_setattr(self, "severity", CODES.get(self.code, "warning"))


def gravest_first(notices: Iterable[Notice]) -> list[Notice]:
    """The notices by severity, then in the order of `CODES`, then by time."""
    return sorted(
        notices,
        key=lambda one: (SEVERITIES.index(one.severity), _PLACES.get(one.code, 0), one.time_s),
    )
