"""Random damage to the store's files. `make damage` sets SPS_DAMAGE_ROUNDS, for a long run."""

import asyncio
import json
import os
import random
from collections import Counter

import pytest

from damage import SHORT, Survey, flip, status_of, stopped, truncate
from sps_app.client.core import FailedPlanError
from sps_common.bus.connection import DamagedStoreError
from sps_common.messages.store import STILL_IN_THE_FILE

pytestmark = pytest.mark.faults

ROUNDS = int(os.environ.get("SPS_DAMAGE_ROUNDS", "4"))
SEED = int(os.environ.get("SPS_DAMAGE_SEED") or 0)


def damage_a_file(system, chance):
    """Half the time it is a block of the ledger or the plans, which are few among the files."""
    files = sorted(one for one in system.stream_folder("").rglob("*") if one.is_file())
    files = [one for one in files if one.stat().st_size]
    if chance.random() < 0.5:
        files = [one for one in files if one.match("SPS_[LP]*/msgs/*.blk")]
    file, how = chance.choice(files), chance.choice(["truncate", "flip", "delete"])
    size = file.stat().st_size
    at = chance.choice([chance.randrange(size), size - 1 - chance.randrange(min(size, 3000))])
    if how == "delete":
        file.unlink()
    elif how == "flip":
        flip(file, at, chance.randrange(8))
    else:
        truncate(file, at)
    name = file.relative_to(system.stream_folder(""))
    return name.parts[0], f"{how} {name} at {at} of {size}"


async def damage_once_settled(system, client):
    """What a service says is damaged, or None once the server has all their consumers again."""
    while True:
        await status_of(client)
        roll = (await client.bus.roll_call()).values()
        damage = next((one.damage for one in roll if one and one.damage), None)
        if damage or json.loads((await system.get("node-0", "/jsz"))[1])["consumers"] == 8:
            return damage
        await asyncio.sleep(0.2)


async def one_round(system, survey, chance, folder):
    await survey.plan()
    if chance.random() < 0.5:
        await survey.flag()
    backup = await survey.back_up(folder / "backup.zip")
    notes = (await status_of(survey.planner)).notes
    killed, with_coverage = chance.random() < 0.5, chance.random() < 0.5
    async with stopped(system, killed, with_coverage):
        stream, done = damage_a_file(system, chance)
    print(f"{done}; server killed: {killed}, coverage too: {with_coverage}", end=": ")
    damage = await damage_once_settled(system, survey.planner)
    outcome = "refused" if damage else "whole"
    if damage:
        assert stream in damage
        if stream in ("SPS_LEDGER", "SPS_PLANS"):
            with pytest.raises((FailedPlanError, DamagedStoreError), match=stream):
                await survey.planner.plan(SHORT)
        await survey.renew_store(folder, backup)
    elif new := set((await status_of(survey.planner)).notes) - set(notes):
        assert all(stream in note for note in new)
        outcome = "repaired" if any("repaired" in note for note in new) else "noted"
        if any(note.endswith(STILL_IN_THE_FILE) for note in new):
            await survey.check_nothing_is_lost()
            await survey.renew_store(folder)
            outcome += ", then restored"
    await survey.check_nothing_is_lost()
    await survey.flag(1)
    print(outcome, flush=True)
    return outcome


async def test_damage_ends_in_full_recovery_or_in_a_refusal_with_the_cause(
    system, planner, tmp_path
):
    survey, chance, outcomes = Survey(system, planner), random.Random(SEED), Counter()
    for _ in range(ROUNDS):
        async with asyncio.timeout(180):
            outcomes[await one_round(system, survey, chance, tmp_path)] += 1
    await survey.plan()
    print(dict(outcomes))
