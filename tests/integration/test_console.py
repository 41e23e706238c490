"""The console's server, and the connection that can only read."""

import asyncio
import json
import re
import subprocess

import pytest
from tornado.httpclient import AsyncHTTPClient, HTTPRequest
from tornado.websocket import websocket_connect

import sps
from browsing import running_console
from deployment import DEPLOY
from sps_app.stack.local import READER_PERMISSIONS
from sps_cli.main import run
from sps_common.bus.connection import AccessError
from sps_common.errors import InputError
from sps_common.messages import commands, streams, subjects
from sps_common.messages.work import to_json
from sps_console.handlers import MOST_PAGES
from sps_console.watch import Watch


async def get(url, method="GET", **headers):
    body = b"" if method == "POST" else None
    asked = HTTPRequest(url, method, headers, body, request_timeout=120)
    return await AsyncHTTPClient().fetch(asked, raise_error=False)


async def whole(url):
    """A page's text, once nothing in it is still being worked out."""
    async with asyncio.timeout(180):
        while "data-pending" in (text := (await get(url)).body.decode()):  # noqa: ASYNC110
            await asyncio.sleep(0.1)
    return text


async def stored(system):
    """How far each stream has got, but that of the marks, which coverage writes by the clock."""
    async with system.client("store") as client:
        names = (one for one in streams.STREAMS if one != streams.MARKS)
        return {one: (await client.bus.js.stream_info(one)).state.last_seq for one in names}


async def test_the_reader_gets_what_a_planner_gets_and_can_change_nothing(system, connected):
    plan = await connected.request(days=0.1)
    held = await connected.request(days=0.1, hold=True)
    async with sps.connect(system.url("console"), read_only=True) as reader:
        assert await reader.list() == await connected.list()
        assert await reader.log() == await connected.log()
        assert await reader.coverage() == await connected.coverage()
        for one in (plan, held):
            assert (await reader.fetch(one)).text == one.text
        with pytest.raises(InputError, match="can only read"):
            await reader.cancel(held)
        for attempt in (reader.request(days=0.1), reader.outage([("2025-06-01", "2025-06-02")])):
            with pytest.raises(AccessError):
                await attempt
        cancel = to_json(commands.CancelRequest(request_id=held.completed.request_id, dry_run=True))
        answer = await reader.client.bus.client.request(subjects.COVERAGE_QUERY, cancel, 30)
        assert "Invalid value 'cancel'" in json.loads(answer.data)["error"]
    assert [one.state for one in await connected.list()] == ["committed", "held"]


async def test_a_candidate_leaves_the_coverage_mark_and_a_flag_moves_it(system, connected):
    plan, watch = await connected.request(days=0.1), Watch(lambda: system.url("console"))

    async def mark_once(is_seen):
        async with asyncio.timeout(60):
            while not is_seen():  # noqa: ASYNC110
                await asyncio.sleep(0.05)
        return watch.coverage_mark

    watching = asyncio.create_task(watch.run())
    try:
        before = await mark_once(lambda: watch.plans)
        await connected.cancel(await connected.request(days=0.1, hold=True))
        assert await mark_once(lambda: watch.plans[-1].state == "cancelled") == before
        async with sps.connect(system.url("pipeline")) as pipeline:
            await pipeline.flag([one.obs_id for step in plan.steps for one in step.exposures])
        assert await mark_once(lambda: watch.coverage.glitch) != before
    finally:
        watching.cancel()
        await asyncio.wait([watching])


async def test_a_file_of_several_messages_is_read_in_parts(system, planner):
    data = bytes(range(251)) * 9000
    digest = await planner.store(data, "a file")
    async with sps.connect(system.url("console"), read_only=True) as reader:
        assert len(data) > 4 * reader.client.bus.room_bytes // 2
        assert await reader.client.kept_file(digest) == data


async def test_the_server_keeps_its_rules_and_stores_nothing(system, connected):
    plan = await connected.request(days=0.1)
    await connected.request(days=0.1, hold=True, request_id="held")
    await connected.standing()
    options = "--allow-host", "Console.example"
    async with running_console(*options, server=system.url("console")) as (url, _):
        await whole(url + "review/held")
        await asyncio.sleep(2.5)  # for coverage to publish the standing, and store its rules
        before = await stored(system)
        for path in ("", "timeline", "review/held", "sky?ra=1&dec=2", "history"):
            assert "cannot be shown" not in await whole(url + path)
        assert await stored(system) == before

        for path in ("", "static/bokeh.min.js", "static/theme.css", "nowhere", "readyz"):
            policy = (await get(url + path)).headers["Content-Security-Policy"]
            assert "default-src 'none'; script-src 'self';" in policy
            assert (await get(url + path, Host="elsewhere.example")).code == 421
        assert (await get(url, Host="console.example:443")).code == 200
        assert (await get(url, "POST")).code == 405
        for path in ("review/none", "timeline?candidate=none", "static/page.html", "static/a/b.js"):
            assert (await get(url + path)).code == 404
        assert (await get(url + "history?text=" + "x" * 196)).code == 200
        assert (await get(url + "history?text=" + "x" * 197)).code == 414

        for query, said in {
            "timeline?from=2025-05-01&to=2025-06-05": plan.plan_id,
            "timeline?from=2025-05-01&to=2025-06-06": "at most 35 days",
            "timeline?from=2025-05-02&to=2025-05-01": "must be later",
            "timeline?at=soon": "At: ",
            "timeline?at=1990-01-01&limit=none": "no plan covers that moment",
            "sky?target=0x&survey=9": "there is no target 0x",
            "sky?time=2300-01-01": "2300",
            "history?from=soon&page=-1": "From: ",
            "history?kind=release&page=99": "No entry passes",
        }.items():
            assert said in await whole(url + query), query

        live = url.replace("http", "ws") + "live"
        with pytest.raises(Exception, match="403"):
            await websocket_connect(HTTPRequest(live, headers={"Origin": "http://other.example"}))
        pages = [await websocket_connect(live) for _ in range(MOST_PAGES)]
        assert all(["revision" in await one.read_message() for one in pages])
        with pytest.raises(Exception, match="503"):
            await websocket_connect(live)
        for one in pages:
            one.close()


async def test_on_a_folder_it_runs_the_services_for_other_commands_too(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(tmp_path))
    state = tmp_path / "my survey"
    async with running_console("--state", state) as (url, _):
        shown = re.sub("<[^>]+>", "", await whole(url))
        assert f"sps plan --out first-plan --state &#39;{state}&#39;" in shown
        async with sps.connect(state=state) as planner:
            plan = await planner.request(days=0.05)
        async with sps.connect(state=state, read_only=True) as reader:
            with pytest.raises(AccessError):
                await reader.request(days=0.05)
        async with asyncio.timeout(60):
            while plan.plan_id not in (shown := await whole(url)):  # noqa: ASYNC110
                await asyncio.sleep(0.1)
        assert (state / "secret").read_text() not in shown
    assert not (state / "server.url").exists()


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (["--host", "0.0.0.0"], "--behind-proxy"),
        (["--host", ""], "--behind-proxy"),
        (["--host", "console.example"], "--behind-proxy"),
        (["--allow-host", "*.example"], "no port or pattern"),
        (["--allow-host", "console.example:443"], "no port or pattern"),
        (["--server", "nats://127.0.0.1:1"], "not both"),
    ],
)
def test_it_refuses_to_start_on_options_that_are_unsafe(options, said, tmp_path, capsys):
    assert run(["console", "--state", str(tmp_path / "state"), *options]) == 2
    assert said in capsys.readouterr().err
    assert not (tmp_path / "state").exists()


async def test_a_wrong_password_is_refused_at_once(system):
    url = f"nats://console:wrong@127.0.0.1:{system.ports['node-0']}"
    status, printed = await system.sps("console", "console", "--port", "0", "--server", url)
    assert (status, "refused the user name or password" in printed) == (1, True)


def test_a_folder_gives_the_console_the_permissions_of_a_deployment():
    block = (DEPLOY / "nats/users.conf").read_text().partition("user: console")[2].partition("}")[0]
    lists = [re.findall('"(.+?)"', one) for one in block.split("subscribe:")]
    assert lists == list(READER_PERMISSIONS.values())


def test_the_passwords_of_an_earlier_release_gain_the_consoles(tmp_path):
    old = "SPS_PASSWORD_GROUND=kept\nSPS_PASSWORD_PLANNER=too"
    (file := tmp_path / "secrets.env").write_text(old)
    for status in (0, 2):
        assert subprocess.run([DEPLOY / "make-secrets.sh", file]).returncode == status
    text = file.read_text()
    assert text.startswith(old + "\n")
    assert (text.count("_CONSOLE="), text.count("_GROUND=")) == (1, 1)
