"""Importing into coverage: a coverage-to-date file, or a table of flown exposures."""

from pathlib import Path

import numpy as np

from sps_app.client import Client
from sps_app.coverage import KeptCoverage
from sps_app.inputs import read_config
from sps_common.errors import InputError
from sps_common.files import observations as lists
from sps_common.files.plan_file import NO_TARGET, PLAN_LAYOUT, plan_from_table
from sps_common.files.tables import parse_table
from sps_common.files.text import decode, read_bytes
from sps_common.messages.commands import AddFlown, CoverageSummary
from sps_common.messages.work import pack
from sps_common.model.config import Config
from sps_common.model.targets import SURVEYS
from sps_coverage.core import Ledger
from sps_coverage.file_format import compressed, expanded
from sps_coverage.flown import Flown, nearest_targets


def import_file(
    kept: KeptCoverage,
    file: Path,
    replace: bool,
    config_file: Path | None,
    deep_targets: Path | None,
) -> tuple[CoverageSummary, dict[str, int] | None]:
    """Returns the new coverage and, for flown exposures, how many matched our targets."""
    data = expanded(read_bytes(file), file)
    # JSON in any Unicode encoding: the brace follows at most a byte-order mark and spaces.
    if data.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{"):
        Ledger.load(data, file)
        packed = compressed(data)
        return kept.ask(lambda c: c.import_coverage(packed, replace), may_be_new=True), None

    flown, matching = _read_flown(data, file, read_config(config_file, deep_targets))

    async def add(client: Client) -> CoverageSummary:
        if replace:
            fresh = Ledger()
            fresh.add_flown(flown)
            return await client.import_coverage(compressed(fresh.export()), replace=True)
        return await client.coverage(AddFlown(digest=await client.store(pack(flown, True), file)))

    return kept.ask(add, may_be_new=True), matching


def _read_flown(data: bytes, file: Path, config: Config) -> tuple[Flown, dict[str, int]]:
    table = parse_table(decode(data, file), str(file), [PLAN_LAYOUT, lists.LIST_LAYOUT])
    is_plan = table.layout == PLAN_LAYOUT
    listed = (
        lists.from_plan(plan_from_table(table), config)
        if is_plan
        else lists.from_table(table, config)
    )
    if not len(listed):
        raise InputError("there are no exposures in it", file)
    foreign = listed.target == NO_TARGET
    target, exact = np.where(foreign, -1, listed.target), ~foreign
    for survey in SURVEYS:
        if (rows := np.flatnonzero(foreign & (listed.survey == survey))).size:
            target[rows], offset_deg = nearest_targets(config, survey, listed[rows].quats)
            exact[rows] = offset_deg < 0.01
    matching = {
        "listed": len(listed),
        "on_target": int(exact.sum()),
        "near_target": int(((target >= 0) & ~exact).sum()),
        "unmatched": int((target < 0).sum()),
    }
    saa, glitch = listed.status == lists.SAA_STATUS, listed.status == lists.GLITCH
    return Flown(config, listed.obs_id.tolist(), listed.start_s, target, saa, glitch), matching
