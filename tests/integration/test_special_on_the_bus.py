"""Special requests on running services: across plans, under review, and through kills."""

import asyncio
import json

import pytest

from deployment import plan_in_process
from sps_app.client.core import FailedPlanError
from sps_cli.main import run
from sps_common.bus.records import Write
from sps_common.errors import InputError
from sps_common.messages.commands import WithdrawSpecial
from sps_common.messages.events import PlanRequest, SpecialRequest
from sps_common.messages.subjects import Key
from sps_common.messages.work import to_json
from sps_coverage.ledger.core import Ledger

pytestmark = pytest.mark.faults

START = "2025-08-15"
STAR = SpecialRequest(name="star", ra=235, dec=-25, start=START, end="2025-08-25")


def slots(*plans):
    return [n for one in plans for step in one.steps if step.special for n in step.special.slots]


@pytest.mark.parametrize("victim", ["selection", "coverage", "node-0"])
async def test_a_kill_in_mid_plan_neither_loses_nor_repeats_a_request(system, planner, victim):
    requests = [PlanRequest(start=START, days=0.7, special=(STAR,)), PlanRequest(days=3)]
    reference, plans = Ledger(), []
    for request in requests:
        expected = await asyncio.to_thread(plan_in_process, reference, request)
        begun = asyncio.Event()
        planning = asyncio.create_task(
            planner.plan(request, on_event=lambda _, begun=begun: begun.set())
        )
        await begun.wait()
        assert not planning.done()
        system.kill(victim)
        system.start(victim)
        plans.append(await planning)
        assert plans[-1].payloads == list(map(to_json, expected))
        await system.ready()
    assert sorted(slots(*plans)) == list(range(51))
    assert [one.completed.special[0].status for one in plans] == ["partly_done", "done"]


async def test_a_request_is_kept_only_by_a_plan_that_counts_and_until_it_is_withdrawn(
    system, planner
):
    dry = await planner.plan(PlanRequest(start=START, days=0.5, special=(STAR,)), dry_run=True)
    cost = dry.completed.special_cost
    assert cost.exposures == len(slots(dry)) > 0 < cost.all_sky_lost + cost.deep_lost
    plain = await planner.plan(PlanRequest(start=START, days=0.02))
    assert b"special" not in to_json(plain.completed) + b"".join(plain.payloads)

    held = await planner.plan(PlanRequest(days=0.5, special=(STAR,), hold=True), dry_run=True)
    first = await planner.plan(PlanRequest(release=held.completed.request_id))
    assert first.completed.special == held.completed.special
    async with system.client("pipeline") as pipeline:
        await pipeline.flag(first.completed.special[0].obs_ids[:1])
    second = await planner.plan(PlanRequest(days=2, hold=True), dry_run=True)
    assert set(slots(first)) & set(slots(second)) == {slots(first)[0]}

    with pytest.raises(InputError, match="did you mean 'star'"):
        await planner.command(WithdrawSpecial(names=("stra",)))
    await planner.command(WithdrawSpecial(names=("STAR",)))
    with pytest.raises(FailedPlanError, match="'star' is withdrawn"):
        await planner.plan(PlanRequest(release=second.completed.request_id))
    assert slots(await planner.plan(PlanRequest(days=0.5))) == []


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"ra": None}, "special request 'a': give `ra` and `dec`, or else an `ephemeris`"),
        ({"end": "2025-08-14"}, "special request 'a': the window must end after it starts"),
        ({"name": "a\x1b[2J"}, "characters that can be printed"),
        ({"band": 9}, r"special\[0\].band"),
        ({"bnad": 2}, "unknown field `bnad`"),
    ],
)
async def test_a_plain_clients_bad_request_gets_its_cause(planner, change, cause):
    special = {"name": "a", "ra": 1, "dec": 2, "start": START, "end": "2025-08-16"} | change
    key = Key("dryrun", f"bad-{next(iter(change))}")
    await planner.bus.put(Write(key.request, json.dumps({"special": [special]}).encode(), None))
    with pytest.raises(InputError, match=cause):
        await planner.collect(key)


def test_the_commands_add_list_and_withdraw_and_a_simulation_redoes_glitches(tmp_path, capsys):
    def sps(*arguments):
        assert run([*map(str, arguments), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    (file := tmp_path / "s.csv").write_text(
        "name,ra,dec,start,end\nstar,145,10,2025-05-01,2025-05-12\n"
    )
    state = ("--state", tmp_path / "state")
    (status,) = sps("plan", "--days", 0.3, "--special", file, "--out", tmp_path / "plan", *state)[
        "special"
    ]
    (listed,) = sps("special", "list", *state)["special"]
    assert (listed["id"], listed["state"], listed["done"]) == (status["id"], "open", status["done"])

    ahead = ("--from", state[1], "--days", 10, "--glitch-rate", 0.1, "--out", tmp_path / "ahead")
    assert sps("simulate", *ahead)["special"][0]["status"] == "done"
    seen = sps("when", tmp_path / "ahead", "--ra", 145, "--dec", 10)["sources"][-1]
    assert (seen["survey"], seen["count"], seen["missing_channels"]) == ("Special", 51, [])
    kept = sps("when", "--ra", 145, "--dec", 10, *state)["sources"]
    assert sum(one["count"] for one in kept if one["survey"] == "Special") == status["done"]
    assert sps("special", "withdraw", status["id"], *state)["special"][0]["state"] == "withdrawn"
