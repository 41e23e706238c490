import asyncio

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sps_common.errors import InputError
from sps_common.model.versions import FLOWN
from sps_console.results import Outcome, Results
from sps_console.tracks import Track, drawn_spans, unix_s
from sps_console.views.chart import Drawn, curves
from sps_console.words import Commands

START_S = 8e8


def test_times_are_those_of_a_browser():
    assert unix_s([0.0]) == [946727935.82]  # J2000 is 2000-01-01T11:58:55.816Z


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.lists(st.tuples(st.integers(0, 990), st.integers(1, 40)), max_size=60), st.integers(1, 200)
)
def test_what_is_drawn_holds_every_span_in_at_most_one_for_each_bin(starts_and_lengths, bins):
    spans = START_S + np.cumsum(np.reshape(starts_and_lengths, (-1, 2)), axis=1)
    drawn = np.reshape(drawn_spans([spans], START_S, START_S + 1000, bins), (-1, 2))
    assert len(drawn) <= bins
    assert set(drawn[:, 0]) <= set(unix_s(spans[:, 0]))
    assert (np.diff(drawn.ravel()) > 0).all()
    assert (drawn[:, 1] - drawn[:, 0] > 0.8 * 1000 / bins).all()
    for start, end in np.reshape(unix_s(spans.ravel()), (-1, 2)):
        assert ((drawn[:, 0] <= start) & (end <= drawn[:, 1])).any()


@pytest.mark.parametrize("seed", range(5))
def test_a_thinned_curve_keeps_its_peak_and_stops_where_a_replan_cuts_it(seed):
    times_s = START_S + 400.0 * np.arange(6000)
    levels = np.column_stack([times_s, *np.random.default_rng(seed).uniform(1, 20, (2, 6000))])
    drawn = Drawn(Track({}, levels), times_s[5000], None)
    recorder, *_ = curves([drawn], (times_s[0], times_s[-1]), FLOWN, "")
    ((shown_s, values),) = recorder["lines"]
    assert len(values) < 900
    assert max(values) == round(levels[:5001, 1].max(), 3)
    assert shown_s == sorted(shown_s)
    assert shown_s[-1] == unix_s(times_s)[5000]


async def test_a_slow_result_is_worked_out_once_and_announced_when_it_comes():
    late, runs, done = [], [], asyncio.Event()

    async def work():
        runs.append(1)
        await done.wait()
        return "found"

    results = Results(2, lambda: late.append(1))
    assert [await results.within(0, "key", work) for _ in range(3)] == [Outcome()] * 3
    done.set()
    assert await results.within(60, "key", work) == Outcome("found")
    assert (runs, late) == ([1], [1])


async def test_work_past_the_limit_is_given_up_and_an_error_is_told():
    results, running = Results(3, lambda: None), set()

    async def endless():
        running.add(task := asyncio.current_task())
        try:
            await asyncio.Event().wait()
        finally:
            running.remove(task)

    async def refused():
        raise InputError("no such target")

    for key in range(50):
        await results.within(0, key, endless)
    assert await results.within(60, "bad", refused) == Outcome(error="no such target")
    assert len(running) == 2


@pytest.mark.parametrize("request_id", ["-x", "next", "repair", "2026W01_1A"])
def test_a_command_names_an_ambiguous_request_in_full(request_id):
    assert Commands(None).on_request("release", request_id) == f"sps release request:{request_id}"
