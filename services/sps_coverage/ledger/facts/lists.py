"""Lists of flown exposures as facts: which of the tally's rows they confirm, and which they void.

Every list keeps its rows, so the marks follow from the lists that stand, in whatever order they
came. A row that a list added has a record of no length, since the list's span is in its word.
"""

import hashlib
from collections.abc import Container, Iterable, Sequence

import numpy as np

from sps_common.arrays import Bools, Ints, union
from sps_common.astro.timescale import format_time
from sps_common.errors import InputError
from sps_common.model.targets import NO_TARGET, target_list
from sps_coverage.ledger import tally as marks
from sps_coverage.ledger.facts.book import FlownList
from sps_coverage.ledger.flown import SAME_EXPOSURE_S, Flown
from sps_coverage.ledger.periods import SAME_TIME_S
from sps_coverage.ledger.records import PlanRecord
from sps_coverage.ledger.tally import Tally

_NO_ROW = -1


def distinct(flown: Flown) -> Ints:
    """A list's exposures in time order, each once. `InputError` if one id has two times."""
    order = np.argsort(flown.start_s, kind="stable")
    order = order[np.diff(flown.start_s[order], prepend=-np.inf) > SAME_EXPOSURE_S]
    seen = set[str]()
    for obs_id in filter(None, (flown.obs_ids[row] for row in order.tolist())):
        if obs_id in seen:
            raise InputError(f"exposure {obs_id} is listed or held at two different times")
        seen.add(obs_id)
    return order


def described(flown: Flown, name: str, is_complete: bool) -> FlownList:
    """A list's word, as yet without its rows. Its digest is of what it says, not of its file."""
    order = distinct(flown)
    digest = hashlib.sha256("\n".join(flown.obs_ids[row] for row in order.tolist()).encode())
    for column in (flown.start_s.round(3), flown.target, flown.saa, flown.glitch):
        digest.update(np.asarray(column[order], "<f8").tobytes())
    start_s, last_s = flown.start_s[order[[0, -1]]].tolist()
    return FlownList(
        digest=digest.hexdigest(),
        name=name,
        start_s=start_s,
        end_s=last_s + flown.config.timing.exposure_s,
        is_complete=is_complete,
        last=flown.last,
    )


def held_rows(flown: Flown, order: Ints, tally: Tally, is_listed: Bools) -> Ints:
    """The tally's row for each of these exposures of a list, or −1 if it has none.

    That is one at the same time, with the same id if the list gives one, and the same target. The
    archive may not number a deep target, so a planned one need not match. `is_listed` marks the
    rows that lists added. A row in force comes before a superseded one.
    """
    rows, all_sky_size = tally.rows, target_list(flown.config).all_sky_size
    by_time = np.argsort(rows["start_s"], kind="stable")
    times_s, target, saa = flown.start_s[order], flown.target[order], flown.saa[order]
    first, stop = np.searchsorted(
        rows["start_s"][by_time], [times_s - SAME_EXPOSURE_S, times_s + SAME_EXPOSURE_S]
    )
    was_superseded = rows["marks"] & (marks.SUPERSEDED_MARK | marks.REVIVED_MARK) > 0
    found, rank = np.full(len(order), _NO_ROW), np.zeros(len(order), int)
    for offset in range((stop - first).max(initial=0)):
        ours = np.flatnonzero(first + offset < stop)
        theirs = by_time[first[ours] + offset]
        held, is_planned = rows[theirs], ~is_listed[theirs]
        is_unnumbered = (target[ours] == NO_TARGET) & (held["target"] >= all_sky_size)
        is_same = (held["target"] == target[ours]) | (is_planned & is_unnumbered)
        is_same &= is_planned | ((held["marks"] & marks.SAA_MARK > 0) == saa[ours])
        pairs = zip(order[ours].tolist(), theirs.tolist(), strict=True)
        is_same &= [flown.obs_ids[one] in ("", tally.obs_ids[other]) for one, other in pairs]
        its_rank = is_same * (1 + is_planned * (1 + ~was_superseded[theirs]))
        is_better = its_rank > rank[ours]
        found[ours[is_better]], rank[ours[is_better]] = theirs[is_better], its_rank[is_better]
    for place in np.flatnonzero(rank == 2).tolist():  # planned, but superseded
        found[place] = tally.kept_as(found.item(place))
    return found


def rows_not_held(flown: Flown, tally: Tally, plans: Iterable[PlanRecord]) -> Ints:
    """Which exposures of a list are new, or `InputError` if the list contradicts the record."""
    rows = tally.rows
    held_s = np.sort(rows["start_s"][rows["marks"] & marks.SUPERSEDED_MARK == 0])
    order = np.argsort(flown.start_s, kind="stable")
    times_s = flown.start_s[order]
    edges = np.searchsorted(held_s, [times_s - SAME_EXPOSURE_S, times_s + SAME_EXPOSURE_S])
    new = order[(edges[0] == edges[1]) & (np.diff(times_s, prepend=-np.inf) > SAME_EXPOSURE_S)]
    seen = set(tally.row_of)
    for obs_id in filter(None, (flown.obs_ids[row] for row in new)):
        if obs_id in seen:
            raise InputError(f"exposure {obs_id} is listed or held at two different times")
        seen.add(obs_id)
    for plan in plans:
        inside = (flown.start_s[new] >= plan.start_s) & (flown.start_s[new] < plan.end_s)
        if plan.plan_id and inside.any():
            moment = format_time(flown.start_s[new][inside][0])
            raise InputError(f"the exposure at {moment} is not one of plan {plan.plan_id}")
    return np.asarray(new)


def runs_of(rows: Ints) -> tuple[tuple[int, int], ...]:
    rows = np.unique(rows)
    breaks = np.flatnonzero(np.diff(rows) > 1)
    firsts, lasts = rows[np.append(0, breaks + 1)], rows[np.append(breaks, -1)]
    return tuple(zip(firsts.tolist(), lasts.tolist(), strict=True))


def rows_in(flown: FlownList) -> Ints:
    runs = [np.arange(first, last + 1) for first, last in flown.runs]
    return np.concatenate(runs) if runs else np.zeros(0, int)


def ends_as_planned(flown: FlownList, tally: Tally, planned_rows: Sequence[range]) -> bool:
    """Whether a list's last exposure is one of a plan in force."""
    lasts = np.array([last for _, last in flown.runs], int)  # a record's rows are in time order
    if not len(lasts):
        return False
    row = int(lasts[tally.rows["start_s"][lasts].argmax()])
    is_superseded = tally.rows["marks"][row] & (marks.SUPERSEDED_MARK | marks.REVIVED_MARK)
    return not is_superseded and any(row in one for one in planned_rows)


def mark_rows(
    tally: Tally, lists: Iterable[FlownList], is_listed: Bools, has_flag_word: Container[str]
) -> None:
    """Set the marks that follow from `lists`, which are in the order of their issue.

    Each list voids the other exposures at its own exposures' times or, if it is complete, in its
    whole span. Its word on a glitch gives way to any flag or retraction for that exposure.
    """
    rows = tally.rows
    by_time = np.argsort(rows["start_s"], kind="stable")
    starts_s, ends_s = rows["start_s"][by_time], rows["end_s"][by_time]
    longest_s = (ends_s - starts_s).max(initial=0)
    is_void, is_flown, is_glitch = is_listed.copy(), *np.zeros((2, len(rows)), bool)
    for flown in lists:
        own = rows_in(flown)
        busy_s = np.array([[flown.start_s], [flown.end_s]])
        if not flown.is_complete:
            busy_s = np.sort([rows["start_s"][own], rows["end_s"][own]])
        near = slice(*np.searchsorted(starts_s, [flown.start_s - longest_s, flown.end_s]))
        begun = np.searchsorted(busy_s[0], ends_s[near] - SAME_TIME_S)
        ended = np.searchsorted(busy_s[1], starts_s[near] + SAME_TIME_S)
        touched = by_time[near][begun > ended]
        is_void[touched], is_flown[touched] = True, False
        is_void[own], is_flown[own], is_glitch[own] = False, True, False
        is_glitch[list(flown.glitched)] = True
    for row in np.flatnonzero(is_glitch).tolist():
        is_glitch[row] = is_flown[row] and tally.obs_ids[row] not in has_flag_word
    old = rows["marks"]
    was_superseded = ~is_listed & (old & (marks.SUPERSEDED_MARK | marks.REVIVED_MARK) > 0)
    derived = marks.SUPERSEDED_MARK | marks.REVIVED_MARK | marks.MISSING_MARK
    new = old & (0xFF ^ derived ^ marks.LISTED_GLITCH_MARK)
    new[is_void & ~was_superseded] |= marks.MISSING_MARK
    new[(was_superseded & ~is_flown) | (is_listed & is_void)] |= marks.SUPERSEDED_MARK
    new[was_superseded & is_flown] |= marks.REVIVED_MARK
    new[is_glitch] |= marks.LISTED_GLITCH_MARK
    tally.set_marks(new)


def spans_outside(
    lists: Iterable[FlownList], taken_s: Iterable[tuple[float, float]]
) -> list[PlanRecord]:
    """Records of no exposures for what `lists` span outside the spans `taken_s`, in time order."""
    taken_s, found = sorted(taken_s), list[tuple[float, float]]()
    for start_s, end_s in union(((one.start_s, one.end_s) for one in lists), 0.0):
        inside_s = [span_s for span_s in taken_s if span_s[0] < end_s and span_s[1] > start_s]
        starts_s = [start_s, *(span_s[1] for span_s in inside_s)]
        found += zip(starts_s, [*(span_s[0] for span_s in inside_s), end_s], strict=True)
    return [
        PlanRecord(
            plan_id="",
            start_s=start_s,
            end_s=end_s,
            period_end_s=end_s,
            exposures=0,
            deep_digest="",
        )
        for start_s, end_s in found
        if end_s > start_s + SAME_TIME_S
    ]
