"""Special requests that want the same time. Every plan here has passed the checker."""

import numpy as np
import pytest
from msgspec.structs import replace

import sps
from repairing import HOUR_S, Planning, kept_share, outage_at
from sps_common.files.time_text import parse_time
from sps_common.messages.events import SpecialRequest

START_S = parse_time("2025-08-15")


def in_one_patch(count, hours, name="s", **more):
    """Requests for sources 100° from the Sun, which pass for 17 minutes of each revolution."""
    random = np.random.default_rng(count)
    return tuple(
        SpecialRequest(
            name=f"{name}{n}", start=START_S, end=START_S + hours * HOUR_S, ra=ra, dec=dec,
            **{"exposures": 4} | more,
        )
        for n, (ra, dec) in enumerate(random.uniform([251, 18], [254, 21], (count, 2)).tolist())
    )  # fmt: skip


def planned(requests, hours):
    return Planning(policy="paper").plan(start=START_S, days=hours / 24, special=requests)


def test_a_crowd_is_begun_at_once_and_the_higher_priorities_get_the_time():
    high = in_one_patch(8, 24, "high", priority=2)
    made = planned((*in_one_patch(60, 24), *high), 24)
    done = [one.name for one in made.special if one.status == "done"]
    assert set(done) > {one.name for one in high}
    assert len(done) >= 12  # of 15 passes
    assert {one.cause for one in made.special} == {None, "other_requests"}


def test_an_urgent_request_goes_before_a_more_important_one_that_can_wait():
    (soon,) = in_one_patch(1, 3, "soon")
    made = planned((*in_one_patch(6, 30 * 24, priority=5), soon), 4)
    assert made.special[-1].status == "done"


def test_a_repair_keeps_the_special_visits_of_requests_that_want_more_time():
    planning = Planning(policy="paper")
    requests = tuple(replace(one, exposures=None) for one in in_one_patch(5, 12))
    old = planning.plan(start=START_S, days=0.5, special=requests).steps
    visits = [step for step in old if step.special]
    (outage,) = outages = outage_at(visits[1].start_s, 0.5)
    new = planning.repair(old[1].start_s, outages=outages).steps
    later = [step for step in visits if step.start_s > outage.end + HOUR_S]
    assert len(later) > 3
    assert kept_share(later, new, outage.end) == 1


def test_a_table_of_more_requests_than_can_be_open_is_refused_by_name(tmp_path):
    rows = (f"s{n},235,-25,2025-08-15,2025-08-16\n" for n in range(2001))
    (table := tmp_path / "many.csv").write_text("".join(["name,ra,dec,start,end\n", *rows]))
    with pytest.raises(sps.InputError, match=r"many.csv: it has 2,001 requests, and at most 2,000"):
        sps.plan(special=table)
