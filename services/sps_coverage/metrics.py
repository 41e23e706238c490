"""The survey's metrics. Gauges come from the ledger, so every replica agrees after a restart."""

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from functools import partial
from itertools import pairwise, product
from typing import NamedTuple, get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram
from prometheus_client.metrics_core import GaugeMetricFamily
from prometheus_client.registry import Collector

from sps_common.arrays import union
from sps_common.astro.timescale import from_datetime
from sps_common.bus.telemetry import DURATION_BUCKETS_S
from sps_common.messages.commands import CoverageSummary
from sps_common.messages.events import FailureCode
from sps_common.messages.standing import PROBLEM_CODES, STATES, Standing
from sps_common.messages.subjects import FACT_KINDS, Lane
from sps_coverage.ledger.core import Ledger
from sps_coverage.ledger.listing import PredictTimes, predict_times
from sps_coverage.ledger.periods import SAME_TIME_S
from sps_coverage.ledger.records import PlanReport

_MAX_LABELS = 16
Spans = list[tuple[float, float]]


class _View(NamedTuple):
    summary: CoverageSummary
    report: PlanReport | None
    predict: PredictTimes | None
    planned_s: Spans
    loaded_s: Spans


class CoverageMetrics(Collector):
    """The metrics that only the coverage service has."""

    def __init__(self, registry: CollectorRegistry) -> None:
        self._view: _View | None = None
        self.standing: Standing | None = None
        self.unread: dict[str, int] = {}
        counter, gauge = partial(Counter, registry=registry), partial(Gauge, registry=registry)
        seconds = partial(Histogram, buckets=DURATION_BUCKETS_S, registry=registry)
        self._requests = counter(
            "sps_requests", "Plan requests that have ended", ["lane", "outcome"]
        )
        self._duration = seconds("sps_request_seconds", "Time from a request to its last event")
        self.flags = counter("sps_flags", "Glitch flags answered", ["outcome"])
        self.facts = counter("sps_facts", "Reports answered", ["kind", "outcome"])
        self.unsafe = counter(
            "sps_unsafe_plans", "Plans that the checker refused", ["lane", "cause"]
        )
        self.rules = gauge(
            "sps_flight_rules_info", "The rules that it was started with", ["digest"]
        )
        self.damaged = gauge("sps_store_damaged", "1 while it stops planning")
        self.store_losses = counter(
            "sps_store_losses", "Losses that no longer stop planning", ["outcome"]
        )
        for outcome in ("repaired", "accepted", "noted"):
            self.store_losses.labels(outcome)
        for lane in get_args(Lane):
            self.unsafe.labels(lane, "join")
            self.unsafe.labels(lane, "planner")
            for outcome in ("completed", "id_reused", *get_args(FailureCode)):
                self._requests.labels(lane, outcome)
        for outcome in ("applied", "outdated", "rejected", "malformed_message"):
            self.flags.labels(outcome)
        for kind, outcome in product(FACT_KINDS, ("applied", "repeated", "outdated", "refused")):
            self.facts.labels(kind, outcome)
        registry.register(self)

    def note_request(self, lane: Lane, outcome: str, duration_s: float | None = None) -> None:
        self._requests.labels(lane, outcome).inc()
        if duration_s is not None:
            self._duration.observe(duration_s)

    def refresh(self, ledger: Ledger) -> None:
        timeline, loads = ledger.timeline(), ledger.on_board().loads
        self._view = _View(
            ledger.summary(),
            timeline.last.report if timeline.last else None,
            predict_times(ledger),
            union(((one.start_s, one.end_s) for one in timeline.plans), SAME_TIME_S),
            union(((one.start_s, one.in_force_until_s) for one in loads), SAME_TIME_S),
        )

    def collect(self) -> Iterator[GaugeMetricFamily]:
        if self._view is None:
            return
        summary, report, predict, planned_s, loaded_s = self._view
        now_s = from_datetime(datetime.now(UTC))
        shares = {
            str(one.survey or one.field): one.observed / max(one.targets, 1)
            for one in summary.lists
        }
        yield _labelled("survey_completeness_ratio", "Share of targets observed", "survey", shares)
        flagged = summary.glitch / (summary.good + summary.glitch or 1)
        yield _gauge("glitch_ratio", "Share of usable exposures flagged", flagged)
        yield from _of_time_ahead([one for one in planned_s if one[1] > now_s], loaded_s, now_s)
        yield from _of_standing(self.standing) if self.standing else ()
        unread = dict(sorted(self.unread.items(), key=lambda one: -one[1])[:_MAX_LABELS])
        yield _labelled("ground_unread_messages", "Plan events not yet read", "reader", unread)
        if predict:
            age_s, left_s = now_s - predict.since_s, predict.end_s - now_s
            yield _gauge("predict_age_seconds", "Time since the predict's epoch or coming", age_s)
            yield _gauge("predict_remaining_seconds", "Time until the predict ends", max(left_s, 0))
        if report is None:
            return
        margins = dict(list(report.margins_deg.items())[:_MAX_LABELS])
        yield _labelled("worst_margin_degrees", "Least margin in the last plan", "limit", margins)
        fill = report.recorder_peak_share
        yield _gauge("recorder_fill_ratio", "Peak fill in the last plan", fill)


def _of_time_ahead(planned_s: Spans, loaded_s: Spans, now_s: float) -> Iterator[GaugeMetricFamily]:
    """The gauges that need the clock. `planned_s` are the unbroken spans that are not over."""
    remaining_s = planned_s[0][1] - now_s if planned_s else 0.0
    yield _gauge("plan_remaining_seconds", "Time until the plans end or break off", remaining_s)
    gaps_s = sum(after[0] - before[1] for before, after in pairwise(planned_s))
    yield _gauge("gap_ahead_seconds", "Unplanned time between the plans ahead", gaps_s)
    for start_s, end_s in planned_s:
        from_s = max(start_s, now_s)
        from_s = next((b for a, b in loaded_s if a - SAME_TIME_S <= from_s < b), from_s)
        if from_s < end_s - SAME_TIME_S:
            about = "Time until the first planned step that is not known to be on board"
            yield _gauge("unloaded_plan_seconds", about, from_s - now_s)
            return


def _of_standing(standing: Standing) -> Iterator[GaugeMetricFamily]:
    states: dict[str, float] = {one: one == standing.state for one in STATES}
    yield _labelled("timeline_state", "1 for how the plans in force stand", "state", states)
    counts: dict[str, float] = {one: standing.problem_counts.get(one, 0) for one in PROBLEM_CODES}
    yield _labelled("timeline_problems", "Problems of the plans in force", "code", counts)
    lost = {"exposures": standing.exposures_lost, "contacts": standing.contacts_lost}
    yield _labelled("timeline_lost", "What the plans in force have lost", "what", lost)


def _gauge(name: str, about: str, value: float) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"sps_{name}", about, value)


def _labelled(name: str, about: str, label: str, values: Mapping[str, float]) -> GaugeMetricFamily:
    family = GaugeMetricFamily(f"sps_{name}", about, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family
