"""Metrics of a NATS server and of the disk that holds its store."""

import asyncio
import http.client
import json
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn

import structlog
from prometheus_client import CollectorRegistry
from prometheus_client.metrics_core import GaugeMetricFamily
from prometheus_client.registry import Collector

from sps_app.stack.event_loop import run_daemon
from sps_common.bus.telemetry import serve_on_free_port
from sps_common.errors import InputError

log = structlog.get_logger()


class ServerMetrics(Collector):
    """A collector that asks the server at each scrape. `trouble` has the server's own words."""

    def __init__(self, address: str, store: Path) -> None:
        host, _, port = address.rpartition(":")
        if not (host and port.isdecimal() and 0 < int(port) < 2**16) or "/" in host:
            raise InputError("--nats must look like HOST:PORT, the server's monitoring port")
        self._address, self._store = (host.strip("[]"), int(port)), store
        self.trouble: str | None = None

    def _get(self, path: str) -> dict[str, Any] | None:
        connection = http.client.HTTPConnection(*self._address, timeout=3)
        try:
            connection.request("GET", path)
            return dict(json.load(connection.getresponse()))
        except (OSError, ValueError, TypeError, http.client.HTTPException):
            return None
        finally:
            connection.close()

    def is_healthy(self) -> bool:
        health = self._get("/healthz") or {"error": "the NATS server does not answer"}
        trouble = None if health.get("status") == "ok" else str(health.get("error"))
        if trouble != self.trouble:
            log.warning("NATS is not healthy" if trouble else "NATS is healthy", cause=trouble)
        self.trouble = trouble
        return not trouble

    def collect(self) -> Iterator[GaugeMetricFamily]:
        about, disk = self._get("/varz"), shutil.disk_usage(self._store)
        gauges = [
            ("nats_up", "1 if the server answers", about is not None),
            ("nats_healthy", "1 if its own health check passes", self.is_healthy()),
            ("disk_free_bytes", "Free on the store's disk", disk.free),
            ("disk_size_bytes", "Size of the store's disk", disk.total),
        ]
        if about:
            stored = about.get("jetstream", {}).get("stats", {}).get("storage", 0)
            gauges += [
                ("nats_connections", "Clients connected", about.get("connections", 0)),
                ("nats_store_bytes", "Size of all streams", stored),
            ]
        for name, text, value in gauges:
            yield GaugeMetricFamily(f"sps_{name}", text, float(value))


def run_monitor(address: str, store: Path, http_host: str, http_port: int) -> NoReturn:
    if not store.is_dir():
        raise InputError("no such folder", store)
    registry, metrics = CollectorRegistry(), ServerMetrics(address, store)
    registry.register(metrics)

    async def serve() -> None:
        checks = lambda: True, metrics.is_healthy, lambda: metrics.trouble
        log.info("ready", http_port=serve_on_free_port(http_host, [http_port], registry, *checks))
        await asyncio.Event().wait()

    run_daemon(serve())
