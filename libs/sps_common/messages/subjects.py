"""Every subject on the bus."""

import re
from typing import Literal, get_args

from msgspec import Struct

from sps_common.errors import InputError

ServiceName = Literal["ephemeris", "constraints", "downlink", "selection", "coverage"]
SERVICES: tuple[ServiceName, ...] = get_args(ServiceName)
Lane = Literal["plan", "dryrun"]
FactKind = Literal["predict", "passes", "outages", "telemetry", "flown", "special", "uplink"]
FACT_KINDS: tuple[FactKind, ...] = get_args(FactKind)
EventName = Literal["accepted", "step", "completed", "failed", "*"]

ROOT = "sps.v1"
REQUEST_ID_PATTERN = r"[A-Za-z0-9_-]{1,64}"
INVALID_ID = "its id is not 1 to 64 letters, digits, _ or -"

ANY_REQUEST = f"{ROOT}.request.*.*"
GLITCH_FLAGS = f"{ROOT}.glitch.flags"
GLITCH_ANSWER = f"{ROOT}.glitch.answer"
GLITCH_DEAD = f"{ROOT}.glitch.dead"
COVERAGE_COMMAND = f"{ROOT}.coverage.command"
# Takes only the commands that read, so a user who may ask here can change nothing.
COVERAGE_QUERY = f"{ROOT}.coverage.query"
UPLINK_REPORT = f"{ROOT}.uplink.report"
STANDING = f"{ROOT}.timeline.standing"
SKY = f"{ROOT}.sky"
LEDGER_BASE = f"{ROOT}.ledger.base"
LEDGER_CHANGE = f"{ROOT}.ledger.change"
# These two are ordered with the entries, but are no part of coverage, so no base replaces them.
LEDGER_RULES = f"{ROOT}.ledger.rules"
LEDGER_CANCEL = f"{ROOT}.ledger.cancel"
LEDGER_ENTRIES = f"{ROOT}.ledger.*"
# Beside the entries, and not replayed: files by digest, and candidates by request id.
LEDGER_KEPT = f"{ROOT}.ledger.kept"
LEDGER_HELD = f"{ROOT}.ledger.held"
LEDGER_SETTLED = f"{ROOT}.ledger.store.settled"
# Takes the place of a lost message in a restored ledger, so that the others keep their sequences.
LEDGER_GAP = f"{ROOT}.ledger.store.gap"
MARK = f"{ROOT}.mark"


def file(digest: str) -> str:
    return f"{ROOT}.file.{digest}"


def fact(kind: FactKind) -> str:
    return UPLINK_REPORT if kind == "uplink" else f"{ROOT}.fact.{kind}"


def leave_to_accept_loss(token: str) -> str:
    """A subject that the user `store` may write and `planner` may not."""
    return f"{ROOT}.result.loss.{token}"


def ping(service: ServiceName) -> str:
    return f"{ROOT}.ping.{service}"


class Key(Struct, frozen=True):
    """The lane and id that name one request in a subject.

    Dry runs have a lane of their own, which the ground system never reads.
    """

    lane: Lane
    request_id: str

    @classmethod
    def checked(cls, request_id: str, dry_run: bool = False) -> "Key":
        if not re.fullmatch(REQUEST_ID_PATTERN, request_id):
            raise InputError(f"request id {request_id!r} must be 1 to 64 letters, digits, _ or -")
        return cls("dryrun" if dry_run else "plan", request_id)

    @classmethod
    def of(cls, subject: str) -> "Key":
        """The key in a request, work or result subject."""
        lane, request_id = subject.split(".")[3:5]
        return cls("dryrun" if lane == "dryrun" else "plan", request_id)

    @property
    def is_valid(self) -> bool:
        return bool(re.fullmatch(REQUEST_ID_PATTERN, self.request_id))

    @property
    def request(self) -> str:
        return f"{ROOT}.request.{self.lane}.{self.request_id}"

    @property
    def result(self) -> str:
        """Written once, by whoever first knows how planning ended."""
        return f"{ROOT}.result.{self.lane}.{self.request_id}"

    def event(self, name: EventName) -> str:
        return f"{ROOT}.{self.lane}.{self.request_id}.{name}"

    def work(self, *tokens: str | int) -> str:
        return ".".join([ROOT, "work", self.lane, self.request_id, *map(str, tokens)])


def any_work(*tokens: str) -> str:
    return ".".join([ROOT, "work", "*", "*", *tokens])
