"""Compares two plans, each under its own config and on its own vectors."""

from itertools import pairwise

import numpy as np
from msgspec import UNSET

from sps_analysis.config_changes import changes
from sps_analysis.diff.exposures import exposure_changes
from sps_analysis.diff.figures import (
    Contact,
    ContactChanges,
    Nearest,
    PlanDiff,
    SettingChange,
    Side,
)
from sps_analysis.in_force import SAME_ATTITUDE_DEG, in_force
from sps_analysis.report.plan_view import PlanView, ShownContact, check_time_order
from sps_common.astro.attitude import turn_deg
from sps_common.astro.timescale import format_time
from sps_common.errors import InputError
from sps_common.files.observations import Observations, from_plan
from sps_common.files.plan_file import ARRIVE, ARRIVE_SAFE, TIME_TOLERANCE_S, PlanRows
from sps_common.model.config import Config
from sps_common.model.repairs import spans_of
from sps_common.model.strictness import loosened
from sps_common.plans.folder import PlanOrFile, opened, plan_id_of
from sps_verify import POWER, limits_of, trace_files
from sps_verify.row_sky import RowSky

Span = tuple[float, float]


def compare(a_file: PlanOrFile, a_config: Config, b_file: PlanOrFile, b_config: Config) -> PlanDiff:
    """What changed from A to B. A plan and its replan are compared where both have steps."""
    a, b, notes = _view(a_file, a_config), _view(b_file, b_config), list[str]()
    starts_s, ends_s = zip(a.span_s, b.span_s, strict=True)
    common = max(starts_s), min(ends_s)
    overlap = common[1] - common[0] > TIME_TOLERANCE_S
    is_replan = overlap and bool(in_force([a_file, b_file]).until_s)
    span = common if is_replan else (min(starts_s), max(ends_s))
    differs_s = _first_difference_s(a.rows, b.rows, span)
    return PlanDiff(
        a=_side(a_file, a, span, notes),
        b=_side(b_file, b, span, notes),
        common_span_only=is_replan,
        start_utc=format_time(span[0]),
        end_utc=format_time(span[1]),
        identical=differs_s is None,
        differs_from_utc=None if differs_s is None else format_time(differs_s),
        exposures=exposure_changes(_exposures(a, span), _exposures(b, span)),
        contacts=_contact_changes(_contacts(a, span), _contacts(b, span)),
        config=[
            SettingChange(key, *(None if one is UNSET else one for one in values))
            for key, *values in changes(a_config, b_config)
        ],
        loosened=[one.key for one in loosened(b_config, a_config)],
        orbit_offset_km=_offset_km(a, b, common) if overlap else None,
        notes=notes,
        changed_spans=spans_of(_changed_steps_s(a.rows, b.rows, span)),
    )


def _view(file: PlanOrFile, config: Config) -> PlanView:
    rows = opened(file).rows.warn()
    check_time_order(rows, "compared")
    if rows.vectors is None:
        raise InputError("the plan has no Zenith, Sun, Moon and Velocity columns to compare", file)
    if rows.times_s[0] == rows.times_s[-1]:
        raise InputError("the plan covers no time, so there is nothing to compare", file)
    return PlanView(rows, RowSky(rows), config)


def _side(source: PlanOrFile, view: PlanView, span: Span, remarks: list[str]) -> Side:
    rows, config = view.rows, view.config
    notes, trace = opened(source).own_notes(remarks), trace_files([source], config)
    margins = {}
    for name, limit in limits_of(config).items():
        # The power mean counts once its window lies in the span, as it does for a replan.
        first_s = span[0] + config.limits.power_window_s * (name == POWER)
        inside = np.flatnonzero((trace.times_s >= first_s) & (trace.times_s <= span[1]))
        angles_deg, phase = trace.angles_deg.get(name, np.empty(0))[inside], trace.phase[inside]
        left_deg = limit.margin_deg(angles_deg, phase)
        if not np.isnan(left_deg).all():
            at = np.nanargmin(left_deg)
            margins[name] = Nearest(
                float(left_deg[at]),
                float(angles_deg[at]),
                format_time(trace.times_s[inside[at]]),
                float(np.nanmin(limit.requirement_margin_deg(angles_deg, phase))),
            )
    return Side(
        file=rows.source,
        plan_id=notes.plan_id if notes else plan_id_of(rows),
        start_utc=trace.verdict.start_utc,
        end_utc=trace.verdict.end_utc,
        policy=notes.policy if notes else None,
        seed=notes.seed if notes else None,
        basis=notes.basis if notes else None,
        violations=sum(trace.verdict.violation_counts.values()),
        margins=margins,
    )


def _first_difference_s(a: PlanRows, b: PlanRows, span: Span) -> float | None:
    """When the attitude or the activity first differs. Ids and vectors are not compared."""
    start_s, end_s = span
    i, j = (int(np.searchsorted(one.times_s, start_s + TIME_TOLERANCE_S)) - 1 for one in (a, b))
    a_quats, b_quats = a.quats, b.quats
    if min(i, j) < 0 or turn_deg(a_quats[i], b_quats[j]) > SAME_ATTITUDE_DEG:
        return start_s
    count = min(len(a) - i, len(b) - j)
    ours, theirs = slice(i + 1, i + count), slice(j + 1, j + count)
    differs = (
        (np.abs(a.times_s[ours] - b.times_s[theirs]) > TIME_TOLERANCE_S)
        | (turn_deg(a_quats[ours], b_quats[theirs]) > SAME_ATTITUDE_DEG)
        | (a.eng_flag[ours] != b.eng_flag[theirs])
        | (a.sci_flag[ours] != b.sci_flag[theirs])
    )
    alike = int(np.append(differs, True).argmax())
    i, j = i + alike, j + alike
    time_s = float(a.times_s[i])
    if differs.any():
        # Two plans that both hold their attitude part only when the first of them stops.
        turns_deg = turn_deg(np.stack([a_quats[i + 1], b_quats[j + 1]]), a_quats[[i, i]])
        if turns_deg.max() <= SAME_ATTITUDE_DEG:
            time_s = float(min(a.times_s[i + 1], b.times_s[j + 1]))
    return max(time_s, start_s) if time_s < end_s - TIME_TOLERANCE_S else None


def _changed_steps_s(a: PlanRows, b: PlanRows, span: Span) -> list[Span]:
    """The spans of B's steps that A does not have with the same times, attitudes and flags."""
    twin = np.searchsorted(a.times_s, b.times_s - TIME_TOLERANCE_S).clip(max=len(a) - 1)
    is_there = np.abs(a.times_s[twin] - b.times_s) <= TIME_TOLERANCE_S
    is_there &= turn_deg(a.quats[twin], b.quats) <= SAME_ATTITUDE_DEG
    # A step begins at the row before its arrival, which is also the last row of the step before.
    edges = np.flatnonzero(np.isin(b.eng_flag[1:], (ARRIVE, ARRIVE_SAFE)))
    edges, changed = np.unique([0, *edges, len(b) - 1]).tolist(), []
    is_alike = (a.eng_flag[twin] == b.eng_flag) & (a.sci_flag[twin] == b.sci_flag)
    is_alike |= (b.times_s == b.times_s[0]) | (a.times_s[twin] == a.times_s[0])
    for first, last in pairwise(edges):
        start_s, end_s = b.times_s[[first, last]].tolist()
        is_same = is_there[first : last + 1].all() and is_alike[first + 1 : last + 1].all()
        is_same = is_same and (np.diff(twin[first + 1 : last + 1]) <= 1).all()
        if not is_same and start_s < span[1] - TIME_TOLERANCE_S and end_s > span[0]:
            changed.append((start_s, end_s))
    return changed


def _exposures(view: PlanView, span: Span) -> Observations:
    listed = from_plan(view.rows, view.config)
    return listed[(listed.start_s >= span[0]) & (listed.start_s < span[1])]


def _contacts(view: PlanView, span: Span) -> list[ShownContact]:
    return [one for one in view.contacts if span[0] <= one.start_s < span[1]]


def _contact_changes(a: list[ShownContact], b: list[ShownContact]) -> ContactChanges:
    gained, lost, moved = list(b), [], 0
    for old in a:
        overlapping = (one for one in gained if one.start_s < old.end_s and old.start_s < one.end_s)
        if new := next((one for one in overlapping if one.station == old.station), None):
            gained.remove(new)
            shift_s = max(abs(new.start_s - old.start_s), abs(new.end_s - old.end_s))
            moved += shift_s > TIME_TOLERANCE_S
        else:
            lost.append(old)

    def shown(contacts: list[ShownContact]) -> list[Contact]:
        return [Contact(at, format_time(start), format_time(end)) for start, end, at in contacts]

    kept = len(a) - len(lost)
    return ContactChanges(gained=shown(gained), lost=shown(lost), kept=kept, moved=moved)


def _offset_km(a: PlanView, b: PlanView, span: Span) -> float:
    times_s = np.unique(a.rows.times_s.clip(*span))
    apart_km = a.sky(times_s).position_km - b.sky(times_s).position_km
    return float(np.linalg.norm(apart_km, axis=1).max())
