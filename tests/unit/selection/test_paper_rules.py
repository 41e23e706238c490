"""What `paper` proposes first, among a few real groups moved overhead."""

import numpy as np
import pytest

from planned import CONFIG
from selecting import GROUP, Setting
from sps_common.astro.attitude import angles_from_quats
from sps_common.files.config_file import override
from sps_common.model.targets import target_list
from sps_selection.policies.paper import PaperPolicy

TARGETS = target_list(CONFIG)
DEEP = TARGETS.target_group[TARGETS.all_sky_size]


def group_near(lon_deg):
    """A group of Survey 2 on the ecliptic. In September the Sun is about to overtake 265°."""
    groups = np.flatnonzero(TARGETS.group_survey == 2)
    lon, lat, _ = angles_from_quats(TARGETS.all_sky_quats[TARGETS.group_first[groups] + 8]).T
    return groups[np.hypot(lon - lon_deg, lat).argmin()]


LEAVING, STAYING = group_near(268), group_near(280)


def policy_for(observed, closing_s=None, deep_probability=1.0):
    """`observed` gives the groups in the zone, and how many targets each has done."""
    at = Setting(config=override(CONFIG, "paper.deep_probability", deep_probability))
    counts = np.zeros(TARGETS.size, np.int32)
    for group, done in observed.items():
        counts[TARGETS.group_first[group] :][:done] = 1
    windows = at.windows([at.here] * len(observed), [0] * len(observed))._replace(
        quats=np.tile(at.here, (TARGETS.size, 1)),
        counts=counts,
        group_first=TARGETS.group_first,
        group_field=TARGETS.group_field,
        may_repeat=np.ones(len(TARGETS.group_field), bool),
        group=np.array(list(observed), np.int32),
    )
    windows.close_s[0] = at.now_s + (closing_s or 1800)
    policy = PaperPolicy(at.job, np.random.default_rng(0), scored=True)
    policy.begin_chunk(at.model, windows, None)
    return policy, at.situation()


def first_choice(policy, now):
    proposal = next(policy.propose(now))
    return TARGETS.target_group[proposal.first], proposal.exposures, proposal.reason.rule


def test_prefers_the_group_that_leaves_the_zone_sooner():
    assert first_choice(*policy_for({STAYING: 0, LEAVING: 0})) == (LEAVING, 4, "figure_of_merit")


@pytest.mark.parametrize("fresh", [0, 1])
def test_prefers_the_group_with_fewer_observations(fresh):
    mirrored = TARGETS.group_first[LEAVING] + 8
    lon, lat, _ = angles_from_quats(TARGETS.all_sky_quats[8::GROUP]).T
    here_lon, here_lat, _ = angles_from_quats(TARGETS.all_sky_quats[mirrored])
    apart = np.hypot(lon - here_lon, lat + here_lat) + 999 * (TARGETS.group_survey[: len(lon)] != 2)
    pair = [LEAVING, apart.argmin()]
    assert first_choice(*policy_for({pair[fresh]: 0, pair[1 - fresh]: 12}))[0] == pair[fresh]


def test_prefers_a_full_visit_to_a_more_urgent_short_one():
    assert first_choice(*policy_for({LEAVING: 0, STAYING: 0}, closing_s=300))[:2] == (STAYING, 4)


def test_takes_a_short_visit_when_no_full_one_fits():
    assert first_choice(*policy_for({LEAVING: 0}, closing_s=300))[:2] == (LEAVING, 2)


@pytest.mark.parametrize(("chance", "group"), [(1.0, DEEP), (0.0, LEAVING)])
def test_a_deep_field_has_priority_by_chance(chance, group):
    assert first_choice(*policy_for({LEAVING: 0, DEEP: 0}, deep_probability=chance))[0] == group


def test_a_deep_field_loses_priority_after_two_visits_in_an_orbit():
    policy, now = policy_for({LEAVING: 0, DEEP: 0})
    for _ in range(2):
        assert first_choice(policy, now)[0] == DEEP
        policy.note_taken(next(policy.propose(now)), now.time_s)
    assert first_choice(policy, now)[0] == LEAVING


def test_repeats_a_group_only_when_every_one_in_reach_is_complete():
    assert first_choice(*policy_for({LEAVING: GROUP, STAYING: 16}))[:2] == (STAYING, 1)
    assert first_choice(*policy_for({LEAVING: GROUP}))[2] == "repeat_least_observed"
