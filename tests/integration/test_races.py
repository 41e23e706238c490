"""A change that meets a plan or a release gives what one order of the two would, or a conflict."""

import asyncio
import gzip
import os
import random
from functools import partial
from itertools import product

import numpy as np
import pytest

from deployment import good_exposures, plan_in_process
from sps_app.client.core import FailedPlanError
from sps_app.operations.plan_list import list_plans
from sps_common.errors import InputError
from sps_common.messages import commands
from sps_common.messages.events import OutageSpan, PlanRequest, SpecialRequest, UplinkReport
from sps_common.messages.facts import SpecialReport
from sps_common.messages.work import pack
from sps_common.model.jobs import Outage
from sps_coverage.ledger.core import Ledger
from sps_coverage.ledger.facts.book import Uplink
from sps_coverage.ledger.facts.words import Stamp, Word
from sps_coverage.ledger.flown import Flown

pytestmark = pytest.mark.faults

SEED = int(os.environ.get("SPS_RACE_SEED", 0))
STAR = SpecialRequest(name="star", ra=235, dec=-25, start="2025-08-15", end="2025-08-25")
FIRST = PlanRequest(start="2025-08-15", days=0.03, special=(STAR,))
REPLAN = {"replan": True, "start": "2025-08-15T00:15"}
STAGES = ("_admit", "_see_through", "_result", "complete", "_append", "_announce")

# Before each stage, coverage waits for as long as a file has that stage's name.
PAUSES = """
import asyncio, pathlib
from sps_coverage.completion import Completion
from sps_coverage.journal import Journal
from sps_coverage.requests import Requests
def pause_before(kind, stage):
    usual, wanted = getattr(kind, stage), pathlib.Path({folder!r}, stage)
    async def paused(*arguments):
        if wanted.exists() and not wanted.read_text():
            wanted.write_text("reached")
            while wanted.exists():
                await asyncio.sleep(0.002)
        return await usual(*arguments)
    setattr(kind, stage, paused)
for stage in {stages!r}:
    pause_before(next(k for k in (Requests, Completion, Journal) if hasattr(k, stage)), stage)
"""


class Changes:
    """Each kind of change: as a user sends it, and as it is made to a ledger with no bus."""

    KINDS = (
        "outage",
        "withdrawal",
        "cancel",
        "cancel_held",
        "imported",
        "uplink",
        "flag",
        "old_flag",
    )

    def __init__(self, planner, pipeline, first, config, dice):
        self.planner, self.pipeline, self.config, self.dice = planner, pipeline, config, dice
        self.first, self.exposures = first.completed, good_exposures(first.steps)

    def outage(self, _):
        start_s = self.first.end_s - self.dice.uniform(400, 800)
        command = commands.ReportOutages(outages=(OutageSpan(start_s, start_s + 200),))
        outage = Outage(start_s, start_s + 200)
        return self.planner.command(command), lambda ledger: ledger.report_outages([outage])

    def withdrawal(self, _):
        sending = self.planner.command(commands.WithdrawSpecial(names=("star",)))
        return sending, lambda one: one.special.withdrawn.update(one.special.named(["star"]))

    def cancel(self, name):
        return self.planner.command(commands.CancelRequest(request_id=name)), None

    def cancel_held(self, name):
        return self.planner.command(commands.CancelRequest(request_id=name, dry_run=True)), None

    def imported(self, _):
        start_s, no = self.first.start_s - self.dice.uniform(1e4, 1e5), np.zeros(1, bool)
        flown = Flown(self.config, [""], np.array([start_s]), np.array([7]), no, no)

        async def send():
            await self.planner.command(
                commands.AddFlown(digest=await self.planner.store(pack(flown), "flown"))
            )

        return send(), lambda ledger: ledger.add_flown(flown)

    def uplink(self, _):
        def make(ledger):
            uplink = Uplink(self.first.plan_id, self.first.end_s)
            ledger.facts.uplinks.take(Word(uplink, Stamp(ledger.facts.latest_us + 1)))

        return self.planner.report_uplink(self.first.plan_id), make

    def flag(self, _, place=-1):
        ids = [self.exposures[place].obs_id]
        return self.pipeline.flag(ids), lambda ledger: ledger.flag(ids)

    def old_flag(self, name):
        return self.flag(name, 0)


def state_of(ledger):
    return ledger.summary(), ledger.listed_special(), ledger.past


def in_turn(coverage, *acts):
    """The steps or "refused", and the coverage, after acts one by one. `None` is the replan."""
    ledger, steps = Ledger.load(coverage), "refused"
    for act in acts:
        try:
            if act:
                act(ledger)
            else:
                steps = plan_in_process(ledger, PlanRequest(**REPLAN))
        except InputError:
            pass
    return steps, state_of(ledger)


def in_conflict(coverage, change):
    return "conflict", in_turn(coverage, change)[1]


async def outcome_of(call):
    try:
        return await call
    except InputError:
        return "refused"
    except FailedPlanError as error:
        return error.event.code


@pytest.fixture
async def paused(system, tmp_path):
    async with system.altered(
        "coverage", script=PAUSES.format(folder=str(tmp_path), stages=STAGES)
    ):
        yield tmp_path


async def race(planner, request, name, pause, sending, dice):
    """The plan's outcome, the change's, and whether that was answered while the plan was held."""
    pause.touch()
    planning = asyncio.create_task(outcome_of(planner.plan(request, request_id=name)))
    while not pause.read_text():
        assert not planning.done()
        await asyncio.sleep(0.002)
    changing = asyncio.create_task(outcome_of(sending))
    # While the ledger is being written, a change must wait. It then meets the plan at random.
    is_first, _ = await asyncio.wait(
        [changing], timeout=dice.uniform(0, 0.03) if pause.name == "_append" else 30
    )
    pause.unlink()
    return await planning, await changing, bool(is_first)


@pytest.mark.long
@pytest.mark.parametrize("is_release", [False, True], ids=["plan", "release"])
async def test_each_change_at_each_stage(system, planner, paused, is_release):
    dice, first = random.Random(SEED), await planner.plan(FIRST)
    base, seen = await planner.export_coverage(), set()
    kinds = [one for one in Changes.KINDS if is_release or one != "cancel_held"]
    async with system.client("pipeline") as pipeline:
        changes = Changes(planner, pipeline, first, Ledger.load(base).config, dice)
        for number, (kind, stage) in enumerate(product(kinds, STAGES)):
            await planner.import_coverage(base, replace=True)
            # These two outlive an import.
            await planner.report_fact(SpecialReport(special=(STAR,)))
            await planner.report_fact(UplinkReport(plan_id=first.completed.plan_id, retract=True))
            name, before = f"race{number}", await planner.export_coverage()
            request = PlanRequest(**REPLAN)
            if is_release:
                await planner.plan(PlanRequest(**REPLAN, hold=True), dry_run=True, request_id=name)
                request = PlanRequest(release=name)
            sending, change = getattr(changes, kind)(name)
            async with asyncio.timeout(120):
                plan, answer, is_first = await race(
                    planner, request, name, paused / stage, sending, dice
                )
            found = (
                getattr(plan, "steps", plan),
                state_of(Ledger.load(await planner.export_coverage())),
            )
            summary = plan if isinstance(plan, str) else "completed"
            print(kind, stage, summary, is_first)
            seen.add(summary)

            if change is None:  # one of the two wins, and both are told which
                assert answer.cancelled == (summary != "completed")
                assert answer.cancelled == (stage != "_announce") or not is_first
                assert found[1] == in_turn(before, *[None] * (not answer.cancelled))[1]
                assert summary in ("completed", "cancelled", "conflict", "refused")
                continue
            # Each is worked out only if `found` is none of those before it.
            plan_first = partial(in_turn, before, None, change)
            change_first = partial(in_turn, before, change, None)
            if kind == "old_flag":  # it fails no plan, and none that is begun heeds it
                allowed = [plan_first, change_first]
            elif stage == "_announce":
                allowed = [plan_first]
            else:
                allowed = [partial(in_conflict, before, change)]
                allowed += [change_first] * (not is_release)
                allowed += [plan_first] * (not is_first)
            assert found in (outcome() for outcome in allowed)
    assert seen >= {"completed", "conflict", "cancelled"}


async def test_a_withdrawal_holds_though_the_plan_being_made_was_given_that_request_again(
    planner, paused
):
    await planner.plan(FIRST)
    again = PlanRequest(days=0.03, special=(STAR,))
    withdrawing = planner.command(commands.WithdrawSpecial(names=("star",)))
    plan, *_ = await race(planner, again, "a", paused / "complete", withdrawing, random.Random(0))
    assert plan == "conflict"
    assert (await planner.plan(again)).completed.special[0].name == "star"


async def test_sps_cancel_says_who_won_against_a_release(system, planner, paused):
    for stage, told, state in (("complete", 0, "cancelled"), ("_announce", 2, "released")):
        await planner.plan(PlanRequest(days=0.03, hold=True), dry_run=True, request_id=state)
        plan, (status, printed), _ = await race(
            planner,
            PlanRequest(release=state),
            f"of-{state}",
            paused / stage,
            system.sps("planner", "cancel", state),
            random.Random(0),
        )
        assert (status, state in printed, plan == "conflict") == (told, True, not told), printed
        assert [one.state for one in await list_plans(planner) if one.request_id == state] == [
            state
        ]
    assert b'"released_from":"released"' in gzip.decompress(await planner.export_coverage())
