"""Logs, the metrics that every service has, and the HTTP endpoints that serve them."""

import logging
import sys
import threading
import time
from collections.abc import Callable, Sequence
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import structlog
from prometheus_client import (
    CONTENT_TYPE_PLAIN_0_0_4,
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
    generate_latest,
)

from sps_common.bus.watchdog import last_stuck_unix_s
from sps_common.errors import InputError
from sps_common.messages.work import RELEASE

DURATION_BUCKETS_S = (0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300)


def configure_logs(level: str = "info") -> None:
    """Log to stderr: readable on a terminal, one JSON object a line elsewhere."""
    renderer: structlog.typing.Processor = (
        structlog.dev.ConsoleRenderer(exception_formatter=structlog.dev.plain_traceback)
        if sys.stderr.isatty()
        else structlog.processors.JSONRenderer()
    )
    structlog.configure(
        processors=[
            structlog.contextvars.merge_contextvars,
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso"),
            structlog.processors.format_exc_info,
            renderer,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(
            logging.getLevelNamesMapping()[level.upper()]
        ),
        logger_factory=structlog.WriteLoggerFactory(sys.stderr),
    )


class Metrics:
    """The metrics of every service. Labels take values from fixed lists, never from a message."""

    def __init__(self, service: str, is_ready: Callable[[], bool]) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        gauge = partial(Gauge, registry=registry)
        ready = gauge("sps_ready", "1 if warmed up and connected", ["service"])
        ready.labels(service).set_function(is_ready)
        gauge("sps_build_info", "Always 1", ["service", "version"]).labels(service, RELEASE).set(1)
        # A counter that rose before its first scrape shows no increase, so alerts need this.
        gauge("sps_start_time_seconds", "When the counters began").set(time.time())
        stuck = gauge("sps_stuck_time_seconds", "When it last restarted for being stuck")
        stuck.set(last_stuck_unix_s())
        self.messages = Counter(
            "sps_messages", "Messages handled", ["consumer", "outcome"], registry=registry
        )
        self.duration = Histogram(
            "sps_handling_seconds",
            "Time from taking a message to acknowledging it",
            ["consumer"],
            buckets=DURATION_BUCKETS_S,
            registry=registry,
        )
        self.lag = gauge("sps_consumer_lag_messages", "Messages waiting or in hand", ["consumer"])


def serve_http(
    host: str,
    port: int,
    metrics: Metrics | CollectorRegistry,
    is_healthy: Callable[[], bool],
    is_ready: Callable[[], bool],
    trouble: Callable[[], str | None] = lambda: None,
) -> int:
    """Serve /metrics, /healthz and /readyz from a thread. Gives the port."""
    checks = {"/healthz": is_healthy, "/readyz": is_ready}
    registry = metrics.registry if isinstance(metrics, Metrics) else metrics

    class Handler(BaseHTTPRequestHandler):
        """The responder to one HTTP request."""

        timeout = 10

        def do_GET(self) -> None:
            path = self.path.partition("?")[0]
            if path == "/metrics":
                status, body = 200, generate_latest(registry)
            elif path in checks:
                status, body = (200, b"ok\n") if checks[path]() else (503, b"not ok\n")
                if status == 503 and (cause := trouble()):
                    body += f"{cause}\n".encode()
            else:
                status, body = 404, b"try /metrics, /healthz or /readyz\n"
            self.send_response(status)
            self.send_header("Content-Type", CONTENT_TYPE_PLAIN_0_0_4)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: object) -> None:
            """Scrapes are not worth a log line."""

    server = ThreadingHTTPServer((host, port), Handler)
    threading.Thread(target=server.serve_forever, args=(3600,), daemon=True).start()
    return server.server_port


def serve_on_free_port(
    host: str,
    ports: Sequence[int],
    metrics: Metrics | CollectorRegistry,
    is_healthy: Callable[[], bool],
    is_ready: Callable[[], bool],
    trouble: Callable[[], str | None] = lambda: None,
) -> int:
    """Serve HTTP on the first of `ports` that is free. Gives that port."""
    cause = "no port was given"
    for port in ports:
        try:
            return serve_http(host, port, metrics, is_healthy, is_ready, trouble)
        except OSError as error:
            cause = f"cannot serve metrics on {host}:{port}: {error.strerror}"
    raise InputError(cause)
