"""Every plan and request with its state, from coverage and from the streams."""

import hashlib
import re
from collections.abc import AsyncIterator, Sequence
from datetime import UTC, datetime
from functools import partial

from sps_app.client.core import Client, decode_event
from sps_common.bus.client import Bus
from sps_common.errors import InputError
from sps_common.files.text import quoted
from sps_common.messages import commands
from sps_common.messages.commands import ListedPlan, PlanState
from sps_common.messages.events import MAX_TIMEOUT_S, PlanAccepted, PlanCompleted, PlanFailed
from sps_common.messages.fitting import clipped
from sps_common.messages.subjects import INVALID_ID, Key, Lane
from sps_common.messages.work import from_json

OF_AUTOPLAN = {"next": "next plan", "repair": "repair"}

LANES: tuple[Lane, ...] = ("plan", "dryrun")
# Coverage's own searches for a safe start, which nobody asked for.
TRIAL = re.compile(r"trial-[0-9a-f]{32}")


async def ledger_plans(client: Client) -> list[ListedPlan]:
    """Committed plans and candidates, oldest first."""
    return from_json(await client.file_for(commands.ListPlans()), list[ListedPlan], "list")


async def list_plans(client: Client) -> list[ListedPlan]:
    """Committed plans and candidates, oldest first, and then the other requests."""
    # Events first: a plan that completes meanwhile is then listed as committed, not as replaced.
    requests = [one for lane in LANES async for one in _requests(client.bus, lane)]
    known = await ledger_plans(client)
    keys = {(one.dry_run, one.request_id) for one in known}
    others = [o for o in requests if o.state == "ignored" or (o.dry_run, o.request_id) not in keys]
    return known + others


def matches(listed: Sequence[ListedPlan], wanted: str) -> tuple[list[ListedPlan], list[ListedPlan]]:
    """The entries with this request id, and those with this plan id.

    `request:` or `plan:` before an id says which is meant.
    """
    kind, _, name = wanted.rpartition(":")
    listed = [one for one in listed if one.state != "ignored"]
    return (
        [one for one in listed if one.request_id == name and kind in ("", "request")],
        [one for one in listed if one.plan_id == name.upper() and kind in ("", "plan")],
    )


def find_plan(listed: Sequence[ListedPlan], wanted: str) -> ListedPlan:
    """The entry with a request id or a plan id. Of those that share it, a committed one wins.

    `next` and `repair` name the candidates that autoplan has ready.
    """
    by_request, by_plan = matches(listed, wanted)
    if wanted in OF_AUTOPLAN and not by_request:
        held = [one for one in listed if one.state == "held"]
        if ready := [one for one in held if (one.request_id or "").startswith(f"auto-{wanted}-")]:
            return ready[-1]
        raise InputError(f"`sps autoplan` has no {OF_AUTOPLAN[wanted]} ready; see `sps plans`")
    if by_request and (
        others := [one for one in by_plan if one not in by_request and _is_kept(one)]
    ):
        raise ambiguous(wanted, by_request[0].state, others[0].state)
    if not (found := by_request or by_plan):
        raise InputError(f"no plan or request has the id {quoted(wanted)}; `sps plans` lists them")
    found = (
        [one for one in found if one.state in ("committed", "superseded")]
        or [one for one in found if one.event_digest]
        or found
    )
    if len(found) > 1:
        choices = ", ".join(f"{one.request_id} ({one.state})" for one in found)
        raise InputError(f"several requests have the id {wanted}; name one of {choices}")
    return found[0]


def _is_kept(entry: ListedPlan) -> bool:
    return entry.state in ("committed", "superseded") or bool(entry.event_digest)


def ambiguous(wanted: str, request_state: str, plan_state: str) -> InputError:
    return InputError(
        f"{wanted} is ambiguous: it is the id of a request ({request_state}) and of another's plan "
        f"({plan_state}); write request:{wanted} or plan:{wanted}"
    )


async def _requests(bus: Bus, lane: Lane) -> AsyncIterator[ListedPlan]:
    """A lane's requests, as its events tell of them. Coverage knows more of those that it keeps."""
    every = Key(lane, "*")
    latest: dict[str, PlanAccepted | PlanCompleted | PlanFailed] = {}
    for name in ("accepted", "completed", "failed"):
        for event in map(decode_event, await bus.read_all(every.event(name))):
            assert isinstance(event, PlanAccepted | PlanCompleted | PlanFailed)
            latest[event.request_id] = event
    for event in latest.values():
        key = Key(lane, event.request_id)
        if not TRIAL.fullmatch(key.request_id) or await bus.last_sequence(key.request):
            yield _listed(event, lane == "dryrun")
    digests = {name: event.request_digest for name, event in latest.items()}
    async for sent in bus.one_by_one(every.request):
        key, digest = Key.of(sent.subject), hashlib.sha256(sent.data).hexdigest()
        entry = partial(ListedPlan, request_id=key.request_id, dry_run=lane == "dryrun")
        if not key.is_valid:
            yield entry(state="ignored", request_id=clipped(key.request_id, 80), note=INVALID_ID)
            continue
        if key.request_id not in digests and await _may_be_waiting(bus, key):
            yield entry(state="queued")
        digests[key.request_id] = digests.get(key.request_id) or digest
        if digests[key.request_id] != digest:
            yield entry(state="ignored", note="its id had been used for another request")


async def _may_be_waiting(bus: Bus, key: Key) -> bool:
    """Whether a request with no event has had none yet. Those of a dry run expire."""
    sent = await bus.last_time(key.request) if key.lane == "dryrun" else None
    return sent is None or (datetime.now(UTC) - sent).total_seconds() < MAX_TIMEOUT_S


def _listed(event: PlanAccepted | PlanCompleted | PlanFailed, dry_run: bool) -> ListedPlan:
    state: PlanState
    if isinstance(event, PlanFailed):
        state = "cancelled" if event.code == "cancelled" else "failed"
        note = f"{event.code}: {event.cause}" if state == "failed" else None
        return ListedPlan(state=state, request_id=event.request_id, dry_run=dry_run, note=note)
    state = "planning"
    if isinstance(event, PlanCompleted):
        state = "dry_run" if dry_run else "replaced"
    return ListedPlan(
        state=state,
        request_id=event.request_id,
        dry_run=dry_run,
        plan_id=event.plan_id,
        start_utc=event.start_utc,
        end_utc=event.end_utc,
    )
