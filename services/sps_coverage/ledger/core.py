"""The ledger as services and simulations use it.

admission = ledger.admit(request)
steps = plan(admission.job, ledger.snapshot(admission))
ledger.commit(admission, steps)
ledger.flag(obs_ids)
"""

from typing import Self

from sps_coverage.ledger import admission, file_format, listing
from sps_coverage.ledger.exposure_record import ExposureRecord


class Ledger(ExposureRecord):
    """The record of exposures, with the rules of admission and its stored form as methods."""

    admit = admission.admit
    snapshot = admission.snapshot
    replan_starts_s = admission.replan_starts_s
    check_committable = check_releasable = admission.check_committable
    check_config = admission.check_config
    new_flown_rows = admission.new_flown_rows
    summary = listing.summary
    listed_special = listing.listed_special
    export = file_format.export

    @classmethod
    def from_file(cls, file: file_format.CoverageFile) -> Self:
        return file_format.fill(cls(), file)

    @classmethod
    def load(cls, data: bytes, source: object = None) -> Self:
        """The ledger in a coverage-to-date file, which may be compressed with gzip."""
        return cls.from_file(file_format.parse(data, source))
