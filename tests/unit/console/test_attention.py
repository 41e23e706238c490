"""What the view Now asks for at different times of the clock."""

from types import SimpleNamespace

import pytest

from sps_common.astro.timescale import format_time
from sps_common.files.time_text import parse_time
from sps_common.messages.commands import ListedPlan
from sps_common.messages.standing import Loaded, Problem, Standing
from sps_common.model.in_force import Timeline
from sps_console.plans import piece_of
from sps_console.views.attention import attention
from sps_console.words import Commands

PLAN = "2025W33_2A"


def at(hours):
    return format_time(parse_time("2025-08-15") + 3600 * hours)


def items(now_h, loaded_h=None, breach_h=None):
    """What needs attention with one plan of 84 hours, as titles and their commands."""
    loaded = loaded_h and at(loaded_h)
    spans = {"start_utc": at(0), "end_utc": at(84), "uplinked_until_utc": loaded}
    plan = ListedPlan(state="committed", request_id="a", plan_id=PLAN, **spans)
    said = {"code": "limit_broken", "severity": "critical", "plan_id": PLAN, "message": "too low"}
    standing = Standing(
        state="unsafe" if breach_h else "safe",
        from_utc=at(0),
        until_utc=at(84),
        first_utc=breach_h and at(breach_h),
        problems=(Problem(time_utc=at(breach_h), **said),) if breach_h else (),
        on_board=(Loaded(PLAN, at(0), loaded, True),) if loaded else (),
    )
    watch = SimpleNamespace(standing=standing, status=None, plans=[plan])
    found = attention(watch, Timeline([piece_of(plan)]), parse_time(at(now_h)), Commands(None))
    return {one.title: one.command for one in found}


@pytest.mark.parametrize(
    ("now_h", "loaded_h", "titles"),
    [
        (-7, None, ["No plan covers the present"]),
        (-5, None, ["No plan covers the present", "An uplink is due"]),
        (10, 17, []),
        (10, 15, ["An uplink is due"]),
        (35, 84, []),
        (37, 84, ["The plans are running out"]),
        (85, 84, ["No plan covers the present"]),
    ],
)
def test_it_warns_at_the_thresholds_of_the_alerts(now_h, loaded_h, titles):
    assert list(items(now_h, loaded_h)) == titles


@pytest.mark.parametrize(
    ("loaded_h", "options"),
    [
        (None, "--start 2025-08-15T12:00Z "),
        (20, ""),  # what is on board is safe, so the repair follows it
        (40, "--start 2025-08-15T12:00Z --override-past "),
    ],
)
def test_a_repair_comes_first_and_overrides_only_steps_on_board_that_are_unsafe(loaded_h, options):
    first, *_ = items(10.1, loaded_h, breach_h=30).items()
    assert first == ("A limit is broken", f"sps plan --replan --keep {options}--hold --out repair")
