"""The survey's metrics. Gauges come from the ledger, so every replica agrees after a restart."""

from collections.abc import Iterator
from datetime import UTC, datetime
from functools import partial
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram
from prometheus_client.metrics_core import GaugeMetricFamily
from prometheus_client.registry import Collector

from sps_common.astro.timescale import from_datetime
from sps_common.bus.telemetry import DURATION_BUCKETS_S
from sps_common.messages.commands import CoverageSummary
from sps_common.messages.events import FailureCode
from sps_common.messages.subjects import Lane
from sps_coverage.ledger.core import Ledger
from sps_coverage.ledger.records import PlanReport

_MAX_LIMITS = 16


class CoverageMetrics(Collector):
    """The metrics that only the coverage service has."""

    def __init__(self, registry: CollectorRegistry) -> None:
        self._view: tuple[CoverageSummary, float | None, PlanReport | None] | None = None
        counter, gauge = partial(Counter, registry=registry), partial(Gauge, registry=registry)
        seconds = partial(Histogram, buckets=DURATION_BUCKETS_S, registry=registry)
        self._requests = counter(
            "sps_requests", "Plan requests that have ended", ["lane", "outcome"]
        )
        self._duration = seconds("sps_request_seconds", "Time from a request to its last event")
        self.flags = counter("sps_flags", "Glitch flags answered", ["outcome"])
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
        registry.register(self)

    def note_request(self, lane: Lane, outcome: str, duration_s: float | None = None) -> None:
        self._requests.labels(lane, outcome).inc()
        if duration_s is not None:
            self._duration.observe(duration_s)

    def refresh(self, ledger: Ledger) -> None:
        last = ledger.timeline().last
        self._view = ledger.summary(), last.end_s if last else None, last.report if last else None

    def collect(self) -> Iterator[GaugeMetricFamily]:
        if self._view is None:
            return
        summary, end_s, report = self._view
        now_s = from_datetime(datetime.now(UTC))
        # Later years replace earlier ones, so each survey shows its latest pass over the sky.
        shares = {
            str(one.survey or one.field): one.observed / max(one.targets, 1)
            for one in summary.lists
        }
        yield _labelled("survey_completeness_ratio", "Share of targets observed", "survey", shares)
        flagged = summary.glitch / (summary.good + summary.glitch or 1)
        yield _gauge("glitch_ratio", "Share of usable exposures flagged", flagged)
        remaining_s = 0.0 if end_s is None else max(end_s - now_s, 0.0)
        yield _gauge("plan_remaining_seconds", "Time until the last plan ends", remaining_s)
        if report is None:
            return
        margins = dict(list(report.margins_deg.items())[:_MAX_LIMITS])
        yield _labelled("worst_margin_degrees", "Least margin in the last plan", "limit", margins)
        fill = report.recorder_peak_share
        yield _gauge("recorder_fill_ratio", "Peak fill in the last plan", fill)
        if report.predict_since_s is not None and report.predict_end_s is not None:
            age_s, left_s = now_s - report.predict_since_s, report.predict_end_s - now_s
            yield _gauge("predict_age_seconds", "Time since the predict was first used", age_s)
            yield _gauge("predict_remaining_seconds", "Time until the predict ends", max(left_s, 0))


def _gauge(name: str, about: str, value: float) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"sps_{name}", about, value)


def _labelled(name: str, about: str, label: str, values: dict[str, float]) -> GaugeMetricFamily:
    family = GaugeMetricFamily(f"sps_{name}", about, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family
