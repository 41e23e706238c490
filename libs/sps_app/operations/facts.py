"""Reporting what really happened, and reading what follows from it."""

import asyncio
import hashlib
from collections.abc import Iterable, Sequence
from pathlib import Path

import msgspec
from msgspec.structs import replace

from sps_app.client.core import Client, RefusedReportError
from sps_app.inputs import PassChanges, PredictFile
from sps_app.operations.coverage import may_command
from sps_app.sender import ME, Sender
from sps_app.special import read_special_to_open
from sps_common.errors import ArgumentError, InputError
from sps_common.files.text import collected_warnings
from sps_common.messages import commands, facts, subjects
from sps_common.messages.events import FactAnswer, outage_spans, special_request
from sps_common.messages.standing import Standing
from sps_common.messages.work import pack
from sps_common.model.jobs import Outage
from sps_coverage.ledger.flown import Flown


async def report_predict(client: Client, predict: PredictFile, sender: Sender = ME) -> FactAnswer:
    fields = sender.reported
    fields.update(name=predict.name[-256:], satellite=predict.satellite)
    report = facts.PredictReport(data=predict.data, **fields)
    if sender.retract or not await asyncio.to_thread(client.fits, report):
        if not sender.retract:
            await client.store(predict.data, predict.name)
        report = facts.PredictReport(digest=hashlib.sha256(predict.data).hexdigest(), **fields)
    return await client.report_fact(report)


async def report_passes(client: Client, given: PassChanges, sender: Sender = ME) -> FactAnswer:
    try:
        return await client.report_fact(facts.PassesReport(passes=given.changes, **sender.reported))
    except RefusedReportError as refusal:
        if given.table is None or refusal.item is None:
            raise
        raise given.table.error(refusal.item, refusal.cause) from None


async def report_outages(
    client: Client, outages: Iterable[Outage], sender: Sender = ME
) -> FactAnswer:
    spans = outage_spans(outages)
    older = commands.ReportOutages(outages=spans, retract=sender.retract)
    report = facts.OutagesReport(outages=spans, **sender.reported)
    return await _reported(client, report, None if sender.issued else older)


async def report_flown(
    client: Client, flown: Flown, name: str, complete: bool = False, sender: Sender = ME
) -> FactAnswer:
    digest = await client.store(await asyncio.to_thread(pack, flown, True), "the list of exposures")
    report = facts.FlownReport(
        name=name[-256:], digest=digest, complete=complete, **sender.reported
    )
    is_plain = not (complete or sender.issued or sender.retract)
    return await _reported(client, report, commands.AddFlown(digest=digest) if is_plain else None)


async def _reported(
    client: Client, report: facts.Report, older: commands.Command | None
) -> FactAnswer:
    """Under the users.conf of release 0.2, a planner can make a plain report only as a command."""
    subject = subjects.fact(facts.KINDS[type(report)])
    if older and not await client.bus.may_publish(subject) and await may_command(client):
        return FactAnswer(outcome="applied", notes=(await client.command(older)).notes)
    return await client.report_fact(report)


async def report_telemetry(
    client: Client,
    time_s: float,
    attitude: Sequence[float] | None = None,
    quaternion: Sequence[float] | None = None,
    recorder_gbit: float | None = None,
    sender: Sender = ME,
) -> FactAnswer:
    """`attitude` is longitude, latitude and position angle. `quaternion` ends in its scalar."""
    if attitude is not None and len(attitude) == 4 and quaternion is None:
        attitude, quaternion = None, attitude
    if attitude is not None and quaternion is not None:
        raise ArgumentError("give `attitude` or `quaternion`, not both")
    if attitude is None and quaternion is None and recorder_gbit is None:
        raise ArgumentError("give `attitude`, `quaternion` or `recorder_gbit`")
    if attitude is not None and not (
        len(attitude) == 3 and abs(attitude[1]) <= 90 and all(abs(one) <= 720 for one in attitude)
    ):
        raise ArgumentError("`attitude` is LON,LAT,PA in degrees, with LAT from -90 to 90")
    if quaternion is not None and not (
        len(quaternion) == 4 and all(abs(x) < 2 for x in quaternion)
    ):
        raise ArgumentError("`quaternion` is X,Y,Z,W, of length 1")
    if recorder_gbit is not None and not 0 <= recorder_gbit <= 1e6:
        raise ArgumentError(f"`recorder_gbit` {recorder_gbit:g} is no fill of a recorder")
    x, y, z, w = map(float, [0] * 4 if quaternion is None else quaternion)
    report = facts.TelemetryReport(
        time=time_s,
        attitude=None if attitude is None else facts.ReportedAttitude(*map(float, attitude)),
        quaternion=None if quaternion is None else (x, y, z, w),
        recorder_gbit=None if recorder_gbit is None else float(recorder_gbit),
        **sender.reported,
    )
    return await client.report_fact(report)


async def add_special(client: Client, file: Path, sender: Sender = ME) -> FactAnswer:
    """A table of requests is read by the model of the coverage that it joins."""
    config = await client.next_config()
    with collected_warnings() as said:
        special = await asyncio.to_thread(read_special_to_open, file, config)
    if not special:
        raise InputError("there are no requests in it", file)
    requests = tuple(map(special_request, special))
    answer = await client.report_fact(facts.SpecialReport(special=requests, **sender.reported))
    return replace(answer, notes=(*said, *answer.notes))


async def list_passes(client: Client) -> list[commands.ListedPass]:
    data = await client.file_for(commands.ListPasses())
    return msgspec.json.decode(data, type=list[commands.ListedPass])


async def list_outages(client: Client) -> list[Outage]:
    """Every outage that is reported, and not taken back."""
    return msgspec.json.decode(await client.file_for(commands.ListOutages()), type=list[Outage])


async def read_log(client: Client) -> list[commands.LogRow]:
    data = await client.file_for(commands.ShowLog())
    return msgspec.json.decode(data, type=list[commands.LogRow])


async def standing(client: Client) -> Standing:
    """How the plans in force and the candidates stand now."""
    found = (await client.command(commands.ShowStanding())).standing
    assert found
    return found
