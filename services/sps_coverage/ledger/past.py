"""The part of the timeline that a replan must leave alone: what is uplinked or flown."""

from collections.abc import Sequence

from msgspec import UNSET, Struct, UnsetType
from msgspec.structs import replace

from sps_common.astro.timescale import format_time
from sps_common.errors import InputError
from sps_common.files.text import quoted
from sps_common.messages.events import UplinkReport
from sps_coverage.ledger.periods import SAME_TIME_S, instant_s
from sps_coverage.ledger.records import PlanRecord


class FixedPast(Struct, frozen=True):
    """How far plans are uplinked, and the start of the last exposure that is known to be flown.

    `reported_s` is the time of the latest telemetry.
    """

    uplinked_until_s: float | None = None
    flown_s: float | None = None
    reported_s: float | UnsetType = UNSET

    @property
    def known_s(self) -> float | None:
        """The latest time that is known to have come."""
        return max(filter(None, [self.flown_s, self.reported_s or None]), default=None)

    def with_uplinked(self, until_s: float) -> "FixedPast":
        return replace(self, uplinked_until_s=max(until_s, self.uplinked_until_s or until_s))

    def with_flown(self, start_s: float) -> "FixedPast":
        return replace(self, flown_s=max(start_s, self.flown_s or start_s))

    def cut_at(self, start_s: float) -> "FixedPast":
        """The past once a replan has replaced all from `start_s` on."""
        uplinked_s, flown_s = self.uplinked_until_s, self.flown_s
        return FixedPast(
            uplinked_s and min(uplinked_s, start_s), flown_s and min(flown_s, start_s - 1)
        )

    def bars(self, start_s: float) -> str | None:
        """Why a replan cannot start then, if it cannot."""
        reasons = []
        if self.uplinked_until_s and start_s < self.uplinked_until_s - SAME_TIME_S:
            reasons.append(f"plans are uplinked until {format_time(self.uplinked_until_s)}")
        if self.flown_s and start_s < self.flown_s:
            reasons.append(f"the exposure at {format_time(self.flown_s)} is known to be flown")
        if self.reported_s and start_s < self.reported_s - SAME_TIME_S:
            reasons.append(f"there is telemetry of {format_time(self.reported_s)}")
        if not reasons:
            return None
        return (
            f"a replan from {format_time(start_s)} would change the past: {' and '.join(reasons)}; "
            "start after that, or ask to override the past (--override-past)"
        )


def uplinked_plan(plans: Sequence[PlanRecord], report: UplinkReport) -> tuple[PlanRecord, float]:
    """The plan that a report names and how far it is loaded, or `InputError`."""
    plan = next((one for one in plans if one.plan_id == report.plan_id != ""), None)
    if plan is None:
        raise InputError(f"no committed plan has the id {quoted(report.plan_id)}")
    until_s = plan.period_end_s if report.until is None else instant_s(report.until)
    if not plan.start_s - SAME_TIME_S <= until_s <= plan.period_end_s + SAME_TIME_S:
        span = f"{format_time(plan.start_s)} to {format_time(plan.period_end_s)}"
        raise InputError(f"{format_time(until_s)} is outside plan {plan.plan_id} ({span})")
    return plan, plan.period_end_s if until_s > plan.period_end_s - SAME_TIME_S else until_s


def uplink_end_s(plans: Sequence[PlanRecord], report: UplinkReport) -> float:
    """How far a report loads a plan. It is an `InputError` too if that has superseded steps."""
    plan, until_s = uplinked_plan(plans, report)
    if until_s > plan.end_s + SAME_TIME_S:
        raise InputError(
            f"plan {plan.plan_id} is superseded from {format_time(plan.end_s)}: if its later "
            "steps are on board, they must be replaced by those of the replan"
        )
    return until_s
