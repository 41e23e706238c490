"""`sps.connect` and its blocking twin, against the deployed system."""

import asyncio
import os
import signal
import warnings

import psutil
import pytest
from astropy.table import Table

import sps
from deployment import good_exposures
from sps_common.messages.events import PlanAccepted, PlanCompleted
from sps_common.messages.subjects import Key

DAYS = 0.05


@pytest.fixture
async def connected(system):
    async with sps.connect(system.url("planner")) as connection:
        yield connection


async def test_two_operations_run_at_once_on_one_connection(system, connected):
    """The request cannot end while selection is stopped, so the others are answered beside it."""
    selection, accepted = system.processes.running["selection"], asyncio.Event()

    def on_event(event):
        if isinstance(event, PlanAccepted):
            accepted.set()

    waits = connected.client.wait_ready

    async def stop_selection_once_ready(*arguments):
        await waits(*arguments)
        if not arguments:
            selection.send_signal(signal.SIGSTOP)

    connected.client.wait_ready = stop_selection_once_ready
    try:
        request = asyncio.create_task(connected.request(days=DAYS, on_event=on_event))
        await asyncio.wait_for(accepted.wait(), 60)
        listed, coverage = await asyncio.gather(connected.list(), connected.coverage())
        assert ([one.state for one in listed], coverage.plans) == (["planning"], 0)
        assert not request.done()
    finally:
        selection.send_signal(signal.SIGCONT)
    assert (await request).payloads == sps.plan(days=DAYS).payloads


async def test_the_example_plans_a_half_week(system, connected, tmp_path):
    example = await system.example("half_week.py", "planner", tmp_path / "out")
    said = (await example.communicate())[0].decode()
    assert example.returncode == 0, said
    assert "verified: True" in said
    assert "states: cancelled, committed, released" in said
    plan = await connected.fetch("2025W18_1A")
    assert (plan.end_utc, plan.text) == (
        "2025-05-04T12:00:00Z",
        (tmp_path / "out/plan.csv").read_text(),
    )
    assert f"on board until {plan.end_utc}" in said


async def test_flags_and_imports_change_coverage_and_say_what_they_did(system, connected, tmp_path):
    plan = await connected.request(days=DAYS, config={"limits.margin_deg": 2.5})
    assert (await connected.request(days=DAYS)).config == plan.config
    obs_id = good_exposures(plan.steps)[0].obs_id
    async with sps.connect(system.url("pipeline")) as pipeline:
        flagged = await pipeline.flag([obs_id, "nonsense"], reason="cosmic ray")
        assert (flagged.applied, [one for one, _ in flagged.rejected]) == ([obs_id], ["nonsense"])
        assert (await connected.coverage()).glitch_reasons == {"cosmic ray": 1}
        assert (await pipeline.flag(obs_id, retract=True)).warnings == ()
        assert "no flag to retract" in (await pipeline.flag(obs_id, retract=True)).warnings[0]
        assert (await pipeline.flag([])).applied == []
        with pytest.raises(sps.BusError, match="does not allow"):
            await pipeline.list()
    rows = "".join(f"2025-06-01T0{n}:00,{n},0,0\n" for n in range(3))
    (tmp_path / "flown.csv").write_text(f"start_utc,lon_deg,lat_deg,pa_deg\n{rows}")
    before = await connected.coverage()
    imported = await connected.import_coverage(tmp_path / "flown.csv")
    assert (imported.matched["listed"], imported.coverage.good) == (3, before.good + 3)
    assert (await connected.status()).ok


async def test_each_call_returns_its_own_warnings_and_none_is_raised_or_printed(
    connected, tmp_path, capsys
):
    row = {"name": "a", "ra": 145, "dec": 10, "start_utc": "2025-05-01", "end_utc": "2025-05-02"}
    (outages := tmp_path / "outages.csv").write_bytes(b"start,end,reason\n60900,60901,caf\xe9\n")
    with warnings.catch_warnings(action="error"):
        special, latin, plain = await asyncio.gather(
            connected.request(days=DAYS, dry_run=True, special=Table([row, row])),
            connected.request(days=DAYS, dry_run=True, outages=outages),
            connected.request(days=DAYS, dry_run=True),
        )
    assert ["repeated row" in one for one in special.warnings] == [True]
    assert ["not UTF-8" in one for one in latin.warnings] == [True]
    assert (plain.warnings, [one.name for one in special.special]) == ((), ["a"])
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"days": 40}, "`days` 40: a plan lasts"),
        ({"start": "soon"}, "`start`: "),
        ({"override_past": True}, "`override_past` goes with `replan`"),
        ({"hold": True, "dry_run": True}, "`hold` or `dry_run`"),
        ({"timeout_s": 0}, "`timeout_s` must be"),
        ({"policy": "best"}, "`policy` 'best'"),
    ],
)
async def test_a_refusal_names_the_argument_and_no_flag(connected, given, cause):
    with pytest.raises(sps.InputError) as refusal:
        await connected.request(**given)
    assert cause in str(refusal.value)
    assert "--" not in str(refusal.value)


async def test_a_plan_of_the_services_is_judged_like_any_but_cannot_be_followed_here(connected):
    first, second = await connected.request(days=DAYS), await connected.request(days=DAYS)
    replan = await connected.request(replan=True, start=second.steps[2].start_utc, seed=1)
    verdict = sps.verify(replan, first, second)
    assert (verdict.ok, verdict.files) == (True, ("2025W18_1A", "2025W18_1B", "2025W18_1C"))
    assert "2025W18_1C supersedes 2025W18_1B from" in verdict.notes[0]
    assert sps.assess(first, second, replan).good_exposures == (await connected.coverage()).good
    with pytest.raises(sps.InputError, match=r"sps\.plan returned"):
        sps.plan(after=first)


async def test_the_blocking_twin_works_inside_a_running_loop_and_is_closed_for_good(system):
    events = []
    with sps.connect_blocking(system.url("planner")) as blocking:
        held = blocking.request(days=DAYS, hold=True, on_event=events.append)
        assert isinstance(events[-1], PlanCompleted)
        with pytest.raises(sps.InputError, match="candidate"):
            blocking.uplinked(held)
        assert blocking.release(held).payloads == held.payloads
        with pytest.raises(sps.InputError, match="cannot call the connection"):
            blocking.request(days=DAYS, dry_run=True, on_event=lambda _: blocking.list())
    blocking.close()
    with pytest.raises(sps.BusError, match="closed"):
        blocking.list()
    calls = [name for name, one in vars(sps.Connection).items() if name[0] != "_" and callable(one)]
    assert [name for name in calls if not hasattr(blocking, name)] == []


async def test_ctrl_c_in_a_blocking_call_cancels_the_request(system):
    def interrupt(event):
        if isinstance(event, PlanAccepted):
            os.kill(os.getpid(), signal.SIGINT)

    def request():
        with sps.connect_blocking(system.url("planner")) as blocking:
            blocking.request(days=31, request_id="stopped", on_event=interrupt)

    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # as in a notebook
    try:
        with pytest.raises(KeyboardInterrupt):
            request()
    finally:
        signal.signal(signal.SIGINT, usual)
    failed = await asyncio.wait_for(system.until_stored(Key("plan", "stopped").event("failed")), 60)
    assert b'"code":"cancelled"' in failed.data


def test_a_state_folder_gets_services_for_as_long_as_the_connection_is_open(tmp_path):
    with sps.connect_blocking(state=tmp_path / "survey") as blocking:
        plan = blocking.request(days=DAYS)
    assert not [one for one in psutil.Process().children() if str(tmp_path) in str(one.cmdline())]
    with sps.connect_blocking(state=tmp_path / "survey") as blocking:
        assert blocking.fetch(plan.plan_id).payloads == plan.payloads


async def test_a_connection_that_cannot_be_made_or_is_closed_says_so(system, tmp_path, monkeypatch):
    monkeypatch.delenv("SPS_SERVER", raising=False)
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(tmp_path))
    with pytest.raises(sps.InputError, match="no server is running"):
        sps.connect_blocking()
    with pytest.raises(sps.InputError, match="not both"):
        sps.connect_blocking(system.url("planner"), state=tmp_path)
    with pytest.raises(sps.BusError):
        sps.connect_blocking(system.url("planner").replace("planner:", "planner:wrong"))
    async with sps.connect(system.url("planner")) as connection:
        assert (await connection.coverage()).plans == 0
    with pytest.raises(sps.BusError, match="closed"):
        await connection.list()
