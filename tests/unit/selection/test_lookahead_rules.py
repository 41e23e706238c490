"""What `lookahead` lists and chooses, among hand-placed groups."""

import numpy as np
import pytest

from selecting import GROUP, Setting
from sps_common.jit import records
from sps_selection.policies.base import DEEP, PENDING, REPEAT
from sps_selection.policies.beam import EVENT, WAIT, Node, Search, best_sequence
from sps_selection.policies.candidates import DEEP_ROWS, CandidateVisit, Inputs, Prices
from sps_selection.policies.lookups import NONE_TAKEN, next_deep_run


@pytest.fixture
def at():
    return Setting()


def search(at, windows, worth=1.0, panel_deg=10.0, repeat=0.1, banned=-1, **commitments):
    """The moves of the best sequence over ten minutes, and the candidates."""
    by_group = (np.zeros(len(windows.group_field)) + one for one in (worth, panel_deg))
    prices = Prices(
        *by_group,
        300.0,
        1.0,
        0.1,
        150.0,
        0.002,
        70.0,
        windows.counts,
        np.zeros(len(windows.group_field)) + repeat,
    )
    angles_deg = 2 * np.degrees(np.arcsin(np.linspace(0, 1, 2048)))
    space = Search(
        horizon_s=600.0, width=2, per_slice=6, rivals=0,
        travel_s=np.interp(angles_deg, at.model.slew_deg, at.model.slew_s) + 0.01,
        lowest_levels=np.empty(4), candidates=records(CandidateVisit, DEEP_ROWS + 60),
        nodes=records(Node, 22), ends=np.empty((22, 4)), moves=records(Node, 250),
        banned=np.array([banned]), chosen=records(Node, 8),
    )  # fmt: skip
    rows, _ = best_sequence(Inputs(at.model, windows, prices), at.situation(**commitments), space)
    listed = {int(row.first): row for row in space.candidates if row.hold_open_s}
    return [Node(*row) for row in space.chosen[:rows].tolist()], listed


def first_group(*arguments, **more):
    return search(*arguments, **more)[0][0].first // GROUP


@pytest.mark.parametrize("best", [0, 1])
def test_prefers_the_group_that_is_worth_more(at, best):
    windows = at.windows([at.here] * 2, [0, 0])
    moves, _ = search(at, windows, worth=np.where(np.arange(2) == best, 2.0, 1.0))
    assert {move.first // GROUP for move in moves} == {best}


@pytest.mark.parametrize("best", [0, 1])
def test_prefers_the_shorter_slew(at, best):
    quats = [at.here if group == best else at.overhead(0, from_sun_deg=20) for group in range(2)]
    assert first_group(at, at.windows(quats, [0, 0])) == best


@pytest.mark.parametrize("best", [0, 1])
def test_prefers_the_smaller_panel_angle(at, best):
    panel_deg = np.where(np.arange(2) == best, 5.0, 25.0)
    assert first_group(at, at.windows([at.here] * 2, [0, 0]), panel_deg=panel_deg) == best


def test_repeats_a_group_only_when_nothing_is_pending(at):
    done, both = at.windows([at.here], [0], 1), at.windows([at.here] * 2, [0, 0], [[1], [0]])
    assert REPEAT in {move.kind for move in search(at, done)[0]}
    assert {move.kind for move in search(at, both)[0]} == {PENDING}


@pytest.mark.parametrize(("both_ways", "far_end"), [(True, {15: (-1, 4)}), (False, {12: (1, 4)})])
def test_offers_pending_targets_from_each_end_of_a_group(at, both_ways, far_end):
    counts = np.r_[1, 1, np.zeros(14), 1]
    _, listed = search(at, at.windows([at.here], [0], counts, both_ways=both_ways))
    assert {first: (one.stride, one.most) for first, one in listed.items()} == {2: (1, 4)} | far_end


def test_never_repeats_a_finished_group_of_go_backs(at):
    windows = at.windows([at.here], [0], 1)
    assert search(at, windows)[1]
    windows.may_repeat[:] = False
    assert not search(at, windows)[1]


def test_never_plans_a_target_twice_in_one_sequence(at):
    moves, _ = search(at, at.windows([at.here], [0], np.arange(GROUP) > 1))
    targets = [move.first + move.stride * n for move in moves for n in range(move.exposures)]
    assert sorted(targets) == [0, 1]


@pytest.mark.parametrize("pending", [1, 4, 5])
def test_credits_a_visit_that_leaves_its_group_needing_one_fewer(at, pending):
    moves, _ = search(at, at.windows([at.here], [0], np.arange(GROUP) >= pending))
    assert sum(move.slews_saved for move in moves if move.exposures) == 70 * -(-pending // 4)


def test_gives_no_credit_to_a_visit_that_saves_none(at):
    moves, _ = search(at, at.windows([at.here], [0], np.arange(GROUP) >= 4), deadline_s=200)
    assert (moves[0].exposures, moves[0].slews_saved) == (1, 0)


def test_keeps_the_middle_of_every_exposure_out_of_the_saa(at):
    moves, _ = search(at, at.windows([at.here], [0], saa_s=(200, 400)))
    middles_s = [
        move.begin_s - at.now_s + 128.93 * n + 58.45
        for move in moves
        for n in range(move.exposures)
    ]
    assert min(middles_s) < 200 < 400 < max(middles_s)
    assert not any(200 <= one <= 400 for one in middles_s)


def test_ends_a_visit_in_time_for_a_fixed_event(at):
    moves, _ = search(at, at.windows([at.here], [0]), track=at.track(400))
    before = moves[: [move.kind for move in moves].index(EVENT)]
    assert sum(move.exposures for move in before) == 2
    assert before[-1].end_s + 32 < at.now_s + 400


def test_waits_when_no_group_is_in_the_zone(at):
    moves, _ = search(at, at.windows([at.overhead(0, from_sun_deg=-20)], [0]))
    assert {move.kind for move in moves} == {WAIT}


def test_does_not_begin_with_a_visit_that_the_planner_refused(at):
    windows = at.windows([at.here], [0])
    assert [search(at, windows, banned=first)[0][0].first for first in (0, 16)] == [13, 0]


def test_prefers_the_deep_column_that_is_behind(at):
    assert first_group(at, at.windows([at.here] * 2, [1, 1], [[5], [3]])) == 1


def test_levels_each_deep_field_against_itself_alone(at):
    _, listed = search(at, at.windows([at.here] * 3, [1, 2, 3], [[50], [0], [20]]))
    assert [listed[group * GROUP].worth_s for group in range(3)] == [300, 300, 300]


def test_lists_two_runs_of_a_deep_column_without_changing_its_counts(at):
    windows = at.windows([at.here], [1], 2)
    windows.counts.flags.writeable = False
    _, listed = search(at, windows)
    assert {first: one.kind for first, one in listed.items()} == {0: DEEP, 4: DEEP}


@pytest.mark.parametrize(
    ("counts", "run"),
    [
        ([1, 1, 0, 0, 0, 0, 0], (2, 4)),
        ([1, 1, 1, 1, 1, 1, 0], (3, 4)),
        ([2, 0, 1, 2, 0, 0, 0], (1, 2)),
    ],
)
def test_a_deep_run_takes_in_targets_at_most_one_exposure_ahead(counts, run):
    assert next_deep_run(np.array(counts, np.int32), 0, 7, 4, NONE_TAKEN) == run


def test_a_repeat_at_the_seam_is_worth_its_price_only_once(at):
    worth_s = [
        search(at, at.windows([at.here], [0], count), repeat=0.8)[1][0].worth_s for count in (1, 2)
    ]
    assert worth_s == pytest.approx([0.8 * 300, 0.05 * 300])
