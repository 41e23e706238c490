"""The report on a plan, or on the timeline of several."""

from collections import Counter
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from sps_analysis.in_force import InForce
from sps_analysis.report import plan_maps, plan_plots
from sps_analysis.report.drawing import house_style, svg
from sps_analysis.report.page import (
    Card,
    Page,
    Picture,
    RunAll,
    TextTable,
    in_turn,
    model_section,
    notice_table,
    special_table,
    utc_text,
)
from sps_analysis.report.plan_view import PlanView, check_time_order
from sps_analysis.report.zone_map import allowable_zone
from sps_analysis.unobserved import unobserved_notes
from sps_common.arrays import Floats, sum_in_order
from sps_common.astro.timescale import DAY_S, format_time
from sps_common.errors import InputError
from sps_common.files.plan_file import SAA_FLAG
from sps_common.files.wording import counted, to_second
from sps_common.model.config import Config
from sps_common.model.jobs import Notice, SkySource
from sps_common.model.programs import programs_of
from sps_common.model.repairs import Repair
from sps_common.model.special import SpecialStatus
from sps_common.model.strictness import loosened
from sps_common.plans.folder import PlanOrFile, plan_id_of
from sps_common.plans.notes import PlanNotes
from sps_verify import Trace, Verdict, limits_of
from sps_verify.parts import joined
from sps_verify.row_sky import sky_of_plans
from sps_verify.summary import margin_texts

_OUTSIDE, _LONGEST_PASS_S = "pass_outside_plan", 1200.0


def plan_page(
    plan_csv: PlanOrFile,
    trace: Trace | Callable[[], Trace],
    config: Config,
    sky: SkySource | None = None,
    notices: Sequence[Notice] = (),
    run_all: RunAll = in_turn,
) -> Page:
    """`trace` is the verifier's for this file. With no `sky`, the plan's own vectors serve."""
    return timeline_page(InForce([plan_csv]), trace, config, sky, notices, run_all)


def timeline_page(
    in_force: InForce,
    trace: Trace | Callable[[], Trace],
    config: Config,
    sky: SkySource | None = None,
    notices: Sequence[Notice] = (),
    run_all: RunAll = in_turn,
    zone_s: float | None = None,
) -> Page:
    """One page on the plans in force. With no `notices`, those in each plan.json are shown.

    The allowable zone is drawn at `zone_s`, or by default in an exposure of the close-up.
    A `trace` that is a cached function is made while `run_all` draws what does not need it.
    """
    parts, traced = in_force.parts(), trace if callable(trace) else lambda: trace
    plans = [rows for _, rows, _ in parts]
    remarks, names, origins, saved = list(in_force.notes), [], [], []
    special: dict[str, SpecialStatus] = {}
    candidates, repairs = list[str](), list[TextTable]()
    for plan, rows, until_s in parts:
        check_time_order(rows, "drawn")
        rows.check_programs(config)
        if notes := plan.own_notes(remarks):
            origins.append(origin_table(notes))
            repairs += [_repair_table(notes.plan_id, notes.repair)] if notes.repair else []
            special |= {one.id: one for one in notes.special or ()}
            saved += [one for one in notes.notices if one.time_s < until_s]
            candidates += [notes.candidate] if notes.candidate else []
        names.append(notes.plan_id if notes else plan_id_of(plan.rows))
    runs = in_force.runs(parts)
    gaps_s = tuple((one[-1].times_s[-1], other[0].times_s[0]) for one, other in pairwise(runs))
    view = PlanView(joined(plans), sky or sky_of_plans(plans), config, gaps_s)
    zone_at_s = _zone_time_s(view, zone_s)

    def plots() -> dict[str, bytes]:
        return {
            "limits": svg(plan_plots.pointing_limits(view, traced())),
            "resources": svg(plan_plots.power_and_recorder(view, traced())),
        }

    def maps() -> dict[str, bytes]:
        zone = allowable_zone(view.sky(zone_at_s), view.boresights(zone_at_s)[0], config)
        return {
            "sky_track": svg(plan_maps.sky_track(view)),
            "ground_track": svg(plan_maps.ground_track(view)),
            "timeline": svg(plan_plots.timeline(view)),
            "zone": svg(zone),
        }

    with house_style():
        first, second = run_all([plots, maps])
    drawn, verdict = first | second, traced().verdict
    timeline = Picture(
        drawn["timeline"],
        "What the spacecraft does at each time",
        "Read it like lines of text. A coloured block is one visit, with its small steps. "
        "Slewing includes settling.",
    )
    sky_track = Picture(
        drawn["sky_track"],
        "The boresight of every exposure on a map of the sky",
        "The boresight of every exposure, with the paths of the Sun and Moon, each of which "
        "ends at its dot. The thin line is the path during the close-up under Limits. "
        "Ecliptic coordinates, east to the left.",
    )
    zone = Picture(
        drawn["zone"],
        "The allowable zone, with the limit that bounds each edge",
        f"Where an exposure could point at {utc_text(format_time(zone_at_s[0]))} UTC, with the "
        "panel turned to the Sun and the planner's margin kept. A thick line is an edge, and a "
        "dashed one a limit that others hide. An all-sky target has a fixed position angle, so "
        "twist may bar it as well. The option --time of sps report draws another instant.",
    )
    limits = Picture(
        drawn["limits"],
        "Each limit's angle against time",
        "The yellow band marks the close-up. During slews the Sun and zenith angles need only "
        "meet the requirement; twist, Moon reference and velocity count only in exposures.",
    )
    resources = Picture(
        drawn["resources"],
        "Mean solar panel angle and recorder level against time",
        f"The panel angle is the mean over the past {config.limits.power_window_s / 60:g} "
        "minutes. The file holds nothing from before its first row, so that mean starts late "
        "and the recorder is drawn from empty.",
    )
    ground_track = Picture(
        drawn["ground_track"],
        "The ground track, with the South Atlantic Anomaly and the contacts",
        "An exposure whose midpoint is in the anomaly never counts as coverage. "
        "Land from Natural Earth.",
    )
    title = _title([name for name in names if name], len(plans))
    remarks += [
        f"This shows the candidate {one} as it was held. The ground gets it once it is released."
        for one in candidates
    ]
    violations = sum(verdict.violation_counts.values())
    return Page(
        title=f"Candidate p{title[1:]}" if len(candidates) == len(plans) else title,
        subtitle=f"{utc_text(verdict.start_utc)} to {utc_text(verdict.end_utc)} UTC",
        tone="good" if verdict.ok else "bad",
        status="No violation" if verdict.ok else counted(violations, "violation"),
        conclusion=_conclusion(verdict),
        cards=_cards(view, verdict),
        sections={
            "Violations": _violations(verdict),
            "Notices": notice_table(notices or _once_each(saved, view)),
            "What the repair changes": repairs,
            "Special observations": special_table(list(special.values())),
            "Timeline": [timeline],
            "Sky track": [sky_track],
            "Allowable zone": [zone],
            "Limits": [_margins(verdict, config), *verdict.notes, limits],
            "Power and recorder": [resources],
            "Ground track": [ground_track, _contacts(view)],
            "Made from": origins,
            "Model": model_section(config),
        },
        loosened=loosened(config),
        notes=(*dict.fromkeys(remarks), *unobserved_notes(view.rows.sci_flag.tolist(), config)),
    )


def _zone_time_s(view: PlanView, asked_s: float | None) -> Floats:
    start_s, end_s = view.span_s
    if asked_s is None:
        middles_s = view.rows.times_s[view.rows.exposures] + view.config.timing.exposure_s / 2
        later_s = middles_s[middles_s >= view.close_up_s[0]]
        asked_s = min(float(later_s[0]), end_s) if len(later_s) else start_s
    elif not start_s <= asked_s <= end_s:
        span = " to ".join(to_second(format_time(one)) for one in view.span_s)
        raise InputError(f"--time must lie in the plan, which runs from {span}")
    return np.array([asked_s])


def _once_each(notices: Sequence[Notice], view: PlanView) -> list[Notice]:
    """Each plan tells of the passes outside it, but a pass has one fate: that in its own plan."""
    told_s = {
        one.time_s for one in notices if one.code.startswith("pass_") and one.code != _OUTSIDE
    }
    flown_s = np.array([one.start_s for one in view.contacts])

    def has_other_fate(one: Notice) -> bool:
        is_flown = ((one.time_s - 1 <= flown_s) & (flown_s < one.time_s + _LONGEST_PASS_S)).any()
        return one.time_s in told_s or bool(is_flown)

    return [
        one for one in dict.fromkeys(notices) if one.code != _OUTSIDE or not has_other_fate(one)
    ]


def _title(names: Sequence[str], count: int) -> str:
    listed = f"{names[0]} to {names[-1]}" if len(names) > 3 else ", ".join(names)
    return f"Plan{'s' * (count > 1)} {listed}".rstrip()


def _conclusion(verdict: Verdict) -> str:
    checked = f"Checked at {verdict.samples:,} instants against {verdict.orbit}."
    if verdict.ok:
        return checked
    if verdict.within_requirements:
        return f"Not as planned, but still inside the requirements. {checked}"
    return f"The plan is outside the requirements. {checked}"


def _cards(view: PlanView, verdict: Verdict) -> list[Card]:
    counts = Counter(view.rows.sci_flag[view.rows.exposures].tolist())
    deep = {one.short_name: counts[one.name] for one in programs_of(view.config) if one.tile}
    in_saa = counts[SAA_FLAG]
    good, days = counts.total() - in_saa, (view.span_s[1] - view.span_s[0]) / DAY_S
    by_field = ", ".join(f"{count:,} {name}" for name, count in deep.items())
    minutes = sum_in_order(one.end_s - one.start_s for one in view.contacts) / 60
    cards = [
        Card("Good exposures", f"{good:,}", f"{good / days:.0f} a day"),
        Card("Deep share", f"{sum(deep.values()) / (good or 1):.0%}", by_field),
        Card("Exposures in the SAA", f"{in_saa:,}", f"{in_saa / (good + in_saa or 1):.1%} of all"),
        Card("Contacts", f"{len(view.contacts)}", f"{minutes:.1f} minutes in all"),
    ]
    if least := min(verdict.margins.values(), key=lambda one: one.margin_deg, default=None):
        title = limits_of(view.config)[least.limit].title
        cards.append(Card("Least planned margin", f"{least.margin_deg:+.2f}°", title))
    return cards


def _margins(verdict: Verdict, config: Config) -> TextTable:
    limits = limits_of(config)
    heading = ("Angle", "Worst", "Allowed", "Margin", "To requirement", "When", "During")
    rows = [
        (limits[name].title, *margin_texts(one, config), utc_text(one.time_utc), one.phase)
        for name, one in verdict.margins.items()
    ]
    return TextTable([heading, *rows], "<>>>><<")


def _violations(verdict: Verdict) -> list[TextTable]:
    # The worse level comes first, so that a shortened table never hides it.
    rows = [
        (utc_text(one.time_utc), one.check, one.level, one.message)
        for one in sorted(verdict.violations, key=lambda one: one.level == "planned")
    ]
    return [TextTable([("When", "Check", "Level", "Violation"), *rows], "<<<<")] if rows else []


def _contacts(view: PlanView) -> TextTable | str:
    rows = [
        (utc_text(format_time(one.start_s)), one.station, f"{one.end_s - one.start_s:.0f}")
        for one in view.contacts
    ]
    heading = ("Contact starts", "Nearest station", "Length (s)")
    return TextTable([heading, *rows], "<<>") if rows else "The plan has no contact."


def _repair_table(plan_id: str, repair: Repair) -> TextTable:
    spans = [f"{utc_text(one.start_utc)} to {utc_text(one.end_utc)}" for one in repair.reload]
    rows = [("Plan", plan_id), ("Exposures", str(repair.exposures))]
    rows += [("Contacts", str(repair.contacts)), ("To load again", "; ".join(spans) or "nothing")]
    return TextTable([*rows, ("Plans that follow on", ", ".join(repair.stays) or "none")], "<<")


def origin_table(notes: PlanNotes) -> TextTable:
    rows = [("Plan", notes.plan_id), ("Policy", f"{notes.policy}, seed {notes.seed}")]
    if basis := notes.basis:
        predict = basis.predict
        rows += [
            ("Predict", predict.name + (f", {predict.satellite}" if predict.satellite else "")),
            ("Predict digest", predict.digest or "none"),
            ("Predict covers", f"{utc_text(predict.start_utc)} to {utc_text(predict.end_utc)}"),
            ("Config digest", basis.config_digest),
            *(("Looser than the mission's", str(one)) for one in basis.loosened),
            ("Flight rules", basis.flight_rules or "none"),
            ("Made by", f"sps {basis.sps_version}"),
        ]
    replaced = [f"{one.plan_id} from {utc_text(one.from_utc)}" for one in notes.supersedes]
    return TextTable([*rows, ("Supersedes", "; ".join(replaced) or "nothing")], "<<")
