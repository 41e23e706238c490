import asyncio
import json
import math
import re
import subprocess
import sys
import time
from datetime import UTC, datetime
from urllib.parse import urlencode

import jsonschema
import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from deployment import DEPLOY, ROOT, Deployment, free_ports, good_exposures
from faulty import FAULTY_SELECTION
from monitoring import PROMETHEUS, needs_prometheus, start_prometheus
from sps_app.stack.processes import Processes
from sps_common.errors import PlanningError
from sps_common.messages import streams
from sps_common.messages.contract import asyncapi
from sps_common.messages.events import OrbitSource, PlanRequest
from sps_common.messages.subjects import GLITCH_DEAD, SERVICES, Key

pytestmark = pytest.mark.faults

RULES = yaml.safe_load((PROMETHEUS / "alerts.yml").read_text())["groups"][0]["rules"]
PANELS = json.loads((DEPLOY / "grafana/dashboards/sps.json").read_text())["panels"]
# A made-up element set near the nominal orbit, so that the predict's metrics have values.
ELEMENTS = {
    "OBJECT_NAME": "SPHEREX", "OBJECT_ID": "2025-047E", "NORAD_CAT_ID": 63182,
    "EPOCH": "2025-05-01T00:00:00", "MEAN_MOTION": 14.7466, "ECCENTRICITY": 0.0003,
    "INCLINATION": 97.95, "RA_OF_ASC_NODE": 309.0, "ARG_OF_PERICENTER": 90.0, "MEAN_ANOMALY": 0.0,
    "BSTAR": 0.0, "MEAN_MOTION_DOT": 0.0, "MEAN_MOTION_DDOT": 0.0,
}  # fmt: skip
REQUEST = PlanRequest(days=0.5, orbit=OrbitSource(text=json.dumps([ELEMENTS])))


def of_today():
    """The same orbit now. Its node keeps pace with the mean Sun."""
    now = datetime.now(UTC)
    node_deg = (309 + 0.98565 * (now - datetime(2025, 5, 1, tzinfo=UTC)).days) % 360
    elements = ELEMENTS | {"EPOCH": f"{now:%FT%T}", "RA_OF_ASC_NODE": node_deg}
    return OrbitSource(text=json.dumps([elements]))


def check(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr


async def plan_and_flag(system, planner):
    plan = await planner.plan(REQUEST)
    async with system.client("pipeline") as pipeline:
        (answer,) = await pipeline.flag([good_exposures(plan.steps)[0].obs_id, "nonsense"])
    return plan, answer


async def test_the_survey_gauges_say_what_was_planned(system, planner):
    plan, _ = await plan_and_flag(system, planner)
    values = {}
    async with asyncio.timeout(30):
        while not (values.get(("sps_glitch_ratio",)) and ("sps_predict_age_seconds",) in values):
            await asyncio.sleep(0.3)
            _, text = await system.get("coverage", "/metrics")
            samples = [one for f in text_string_to_metric_families(text) for one in f.samples]
            values = {(one.name, *one.labels.values()): one.value for one in samples}
    summary, survey_1 = plan.completed.summary, (await planner.coverage()).lists[0]
    assert values["sps_glitch_ratio",] == 1 / summary.good_exposures
    assert values["sps_recorder_fill_ratio",] == summary.recorder_peak_gbit / 1074
    assert values["sps_survey_completeness_ratio", "1"] == survey_1.observed / survey_1.targets > 0
    age_s = (datetime.now(UTC) - datetime(2025, 5, 1, tzinfo=UTC)).total_seconds()
    assert values["sps_predict_age_seconds",] == pytest.approx(age_s, abs=600)
    assert len(summary.margins_deg) == 7
    for limit, margin_deg in summary.margins_deg.items():
        assert values["sps_worst_margin_degrees", limit] == margin_deg

    await planner.plan(PlanRequest(start=datetime.now(UTC).isoformat(), days=0.5, reset=("orbit",)))
    async with asyncio.timeout(30):
        while not re.search(r"^sps_plan_remaining_seconds 43\d{3}\.", text, re.MULTILINE):
            await asyncio.sleep(0.3)
            _, text = await system.get("coverage", "/metrics")


async def test_a_service_off_the_bus_is_healthy_but_not_ready(system):
    system.kill("node-0")
    async with asyncio.timeout(30):
        while (await system.get("selection", "/readyz"))[0] != 503:  # noqa: ASYNC110
            await asyncio.sleep(0.1)
    assert (await system.get("selection", "/healthz"))[0] == 200


async def test_real_messages_fit_the_published_schemas(system, planner):
    plan, answer = await plan_and_flag(system, planner)
    key = Key("plan", plan.completed.request_id)
    async with system.client("pipeline") as pipeline:
        dead = await pipeline.bus.last(f"{GLITCH_DEAD}.{answer.sequence}")
    messages = [("step", payload) for payload in plan.payloads] + [("dead", dead.data)]
    messages.append(("request", (await planner.bus.last(key.request)).data))
    for name in ("accepted", "completed"):
        messages.append((name, (await planner.bus.last(key.event(name))).data))
    document = json.loads(json.dumps(asyncapi()))
    for channel, payload in messages:
        (message,) = document["channels"][channel]["messages"].values()
        schema = {**message["payload"], "components": document["components"]}
        validator = jsonschema.Draft7Validator(schema)
        validator.validate(json.loads(payload))
        assert not validator.is_valid({**json.loads(payload), "version": 2})


@pytest.fixture
def prometheus(system, tmp_path):
    """The port of a Prometheus on the services."""
    yield start_prometheus(system, tmp_path)
    system.processes.stop(["prometheus", "monitor"])


async def ask(port, path, **parameters):
    status, body = await Deployment.get_from(port, f"/api/v1/{path}?{urlencode(parameters)}")
    return json.loads(body)["data"]["result"] if status == 200 else None


async def shown_by_stat_panels(port):
    """Grafana asks for a range unless told otherwise, and shows the last value that it finds."""
    shown, now_s = {}, time.time()
    for panel in (one for one in PANELS if one["type"] != "timeseries"):
        (target,) = panel["targets"]
        if target.get("instant") and not target.get("range"):
            found = await ask(port, "query", query=target["expr"])
            shown[panel["title"]] = [float(one["value"][1]) for one in found]
        else:
            span = {"start": now_s - 600, "end": now_s, "step": 0.25}
            found = await ask(port, "query_range", query=target["expr"], **span)
            shown[panel["title"]] = [float(one["values"][-1][1]) for one in found]
    return {title: values for title, values in shown.items() if values}


@pytest.fixture
async def unanswered(prometheus):
    """Gives those of some queries that find no data in a minute."""

    async def unanswered(queries):
        until_s = time.monotonic() + 60
        while queries and time.monotonic() < until_s:
            await asyncio.sleep(0.3)
            queries = [query for query in queries if not await has_data(query)]
        return queries

    async def has_data(query):
        results = await ask(prometheus, "query", query=query) or []
        return any(math.isfinite(float(one["value"][1])) for one in results)

    assert not await unanswered(["sum(up) == 6"])
    return unanswered


@needs_prometheus
async def test_the_dashboard_has_every_value_and_keeps_none_when_the_services_stop(
    system, planner, prometheus, unanswered
):
    await plan_and_flag(system, planner)
    # Some values need a plan that is ahead, and a reader of it.
    soon = PlanRequest(start=datetime.now(UTC).isoformat(), days=0.05, orbit=of_today())
    await planner.plan(soon)
    async with system.client("ground") as ground:
        await ground.bus.js.add_consumer(streams.PLANS, durable_name="uplinker")
    system.start("autoplan", "--ahead-hours", "0.1", "--lead-hours", "0")
    queries = [target["expr"] for panel in PANELS for target in panel["targets"]]
    queries = [query.replace("$__rate_interval", "5m") for query in queries]
    alerted_on = {name for rule in RULES for name in re.findall(r"sps_\w+", rule["expr"])}
    assert not await unanswered([*queries, *alerted_on])
    for name in (*SERVICES, "monitor", "autoplan"):
        check("promtool", "check", "metrics", input=(await system.get(name, "/metrics"))[1])

    assert not await unanswered(["sum(sps_ready) == 5"])
    assert (await shown_by_stat_panels(prometheus))["Services ready, of 5"] == [5]
    system.processes.stop([*system.services, "autoplan"])
    assert not await unanswered(["sum(up) == 1"])
    assert await shown_by_stat_panels(prometheus) == {"Services ready, of 5": [0]}


@needs_prometheus
async def test_prometheus_as_shipped_can_compare_a_month_with_the_one_before(tmp_path):
    shipped = yaml.safe_load((ROOT / "compose.yaml").read_text())["services"]["prometheus"]
    # Each volume becomes a folder. The config is empty, since it names the other containers.
    sources = {one.split(":")[0]: one.split(":")[1] for one in shipped["volumes"]}
    settings, data = (tmp_path / sources[one][1:] for one in ("./deploy/prometheus", "prometheus"))
    settings.mkdir(parents=True)
    (settings / "prometheus.yml").touch()
    options = [one.replace("=/", f"={tmp_path}/") for one in shipped["command"]]

    now_s = int(time.time())
    samples = [f"age_days {days} {now_s - days * 86400}\n" for days in (63, 1)]
    (tmp_path / "samples").write_text("".join(samples) + "# EOF\n")
    check("promtool", "tsdb", "create-blocks-from", "openmetrics", tmp_path / "samples", data)
    (port,) = free_ports(1)
    with Processes() as processes:
        command = ["prometheus", *options, f"--web.listen-address=127.0.0.1:{port}"]
        processes.start("prometheus", command)
        while (found := await ask(port, "query", query="max_over_time(age_days[1y])")) is None:
            assert processes.running["prometheus"].poll() is None
            await asyncio.sleep(0.1)
    assert [one["value"][1] for one in found] == ["63"]


@needs_prometheus
async def test_a_fault_in_the_planner_fires_an_alert(system, planner, unanswered):
    firing = 'ALERTS{alertname="SpsUnsafePlan", alertstate="firing", cause="planner"}'
    async with system.altered("selection", script=FAULTY_SELECTION):
        await planner.plan(PlanRequest(days=0.1))
        assert not await unanswered([f"absent({firing})"])
        with pytest.raises(PlanningError, match="the checker refused"):
            await planner.plan(PlanRequest(days=0.1, seed=2))
        assert not await unanswered([firing])


@needs_prometheus
def test_promtool_accepts_the_config_and_the_alerts_pass_their_unit_tests():
    check("promtool", "check", "config", PROMETHEUS / "prometheus.yml")
    check("promtool", "test", "rules", PROMETHEUS / "alerts_test.yml")


def test_every_alert_has_a_unit_test_and_a_runbook_entry():
    names = {rule["alert"] for rule in RULES}
    tested = re.findall(r"alertname: (\w+)", (PROMETHEUS / "alerts_test.yml").read_text())
    entries = re.findall(r"^## (\w+)", (ROOT / "docs/runbook.md").read_text("utf-8"), re.MULTILINE)
    assert set(tested) == set(entries) == names


def test_compose_passes_its_schema_and_gives_the_server_every_password():
    path = ROOT / "compose.yaml"
    check(sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", path)
    services = yaml.safe_load(path.read_text())["services"]
    needed = re.findall(r"\$(SPS_\w+)", (DEPLOY / "nats/users.conf").read_text())
    assert set(services["nats"]["environment"]) == set(needed)
    assert all(services[name]["command"][:2] == ["serve", name] for name in SERVICES)
    # Debian's podman-compose leaves a required variable as it is if it has no message.
    assert ":?}" not in path.read_text()
