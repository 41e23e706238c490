"""The record of exposures, the rules of admission and the stored form, each by itself."""

import json
from typing import get_args

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from ledger_steps import EIGHT_STEPS, START_S, STEP_S, steps_for
from sps_common.errors import PlanningError
from sps_common.messages.work import pack, unpack
from sps_common.model.in_force import Timeline
from sps_common.model.jobs import Outage
from sps_coverage.ledger import admission, entries, file_format, listing
from sps_coverage.ledger.core import Ledger
from sps_coverage.ledger.exposure_record import ExposureRecord
from sps_coverage.ledger.facts.book import Telemetry
from sps_coverage.ledger.facts.reports import FactsReported
from sps_coverage.ledger.facts.words import Stamp
from sps_coverage.ledger.flags import FlagMessage
from sps_coverage.ledger.flown import Flown
from sps_coverage.ledger.records import PlanRecord, PlanReport

REPLAN = replace(EIGHT_STEPS, replan=True, start=START_S + 2 * STEP_S, days=None)


@pytest.fixture
def record():
    """One plan, of targets 0 to 5."""
    record = ExposureRecord()
    admitted = admission.admit(record, EIGHT_STEPS)
    record.commit(admitted, steps_for(admitted.job, range(6)))
    return record


def test_the_record_counts_what_no_flag_outage_or_replan_has_voided(record):
    record.flag(["2025W18_1A_0001_1"])
    record.report_outages([Outage(START_S + STEP_S, START_S + STEP_S + 200)])
    assert record.tally.counts(0, 7).tolist() == [0, 0, 1, 1, 1, 1, 0]
    admitted = admission.admit(record, replace(REPLAN, start=START_S + 4 * STEP_S))
    record.commit(admitted, steps_for(admitted.job, [6]))
    assert record.tally.counts(0, 7).tolist() == [0, 0, 1, 1, 0, 0, 1]
    assert record.timeline().at(START_S + 5 * STEP_S).plan_id == "2025W18_1B"


def test_admission_reads_the_record_without_changing_it_even_for_a_moment(record):
    for array in (record.tally._table, *record.tally._counts):
        array.flags.writeable = False
    before = file_format.export(record)
    admitted = admission.admit(record, REPLAN)
    assert admission.snapshot(record, admitted).counts[:7].tolist() == [1, 1, 0, 0, 0, 0, 0]
    assert file_format.export(record) == before


def test_an_admitted_replan_is_ruled_out_by_what_the_record_learns(record):
    admitted = admission.admit(record, REPLAN)
    admission.check_committable(record, admitted)
    record.flag(["2025W18_1A_0005_1"])
    with pytest.raises(PlanningError, match="known to be flown"):
        admission.check_committable(record, admitted)


def test_the_stored_form_gives_the_record_back(record):
    record.flag(["2025W18_1A_0001_1"], issued_us=5)
    data = file_format.export(record)
    again = file_format.fill(ExposureRecord(), file_format.parse(file_format.compressed(data)))
    assert listing.summary(again) == listing.summary(record)
    assert json.loads(file_format.export(again)) == json.loads(data)


def test_every_kind_of_entry_is_stored_and_changes_the_ledger(record):
    ledger = Ledger()
    admitted = admission.admit(record, EIGHT_STEPS)
    report = PlanReport(request_id="r", margins_deg={}, recorder_peak_share=0)
    one = np.zeros(1, bool)
    log = [
        entries.Base(file_format.export(record), False),
        entries.PlanCommitted(admitted, tuple(steps_for(admitted.job, [7])), report),
        entries.FlagsReceived((FlagMessage(("2025W18_1A_0001_1",), False, 1),)),
        entries.OutagesReported((Outage(START_S, START_S + 1),), False),
        entries.FlownAdded(
            Flown(record.config, [""], np.array([START_S - 900]), one + 8, one, one)
        ),
        entries.UplinkReported(START_S + 1),
        entries.SpecialWithdrawn(("abc",)),
        FactsReported(kind="telemetry", stamp=Stamp(1), telemetry=(Telemetry(START_S, None, 5),)),
    ]
    assert set(map(type, log)) == set(get_args(entries.Entry))
    for entry in log:
        before = ledger.export()
        ledger, _ = entries.applied(ledger, unpack(pack(entry), entries.Entry))
        assert ledger.export() != before, entry
        assert entries.replay_cost(entry) >= 1


@settings(max_examples=60, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 10)), max_size=6))
def test_a_plan_is_in_force_up_to_its_earliest_cut_in_whatever_order_they_come(cuts):
    plans = [
        PlanRecord(
            plan_id="same", start_s=10 * n, end_s=10 * n + 10, period_end_s=0, exposures=0,
            deep_digest="",
        )
        for n in range(4)
    ]  # fmt: skip
    timeline = Timeline(plans[::-1], [(plans[n], 10 * n + at) for n, at in cuts])
    for time_s in range(40):
        is_cut = any(n == time_s // 10 and at <= time_s % 10 for n, at in cuts)
        assert timeline.at(time_s) is (None if is_cut else plans[time_s // 10])
    assert timeline.plans == [one for n, one in enumerate(plans) if (n, 0) not in cuts]
