"""A plan in memory."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property

from sps_common.files.columns import csv_text
from sps_common.files.plan_file import PLAN_LAYOUT, PlanRows, plan_columns, plan_from_table
from sps_common.files.table_parts import parse_table
from sps_common.files.tables import Table
from sps_common.messages.events import PlanCompleted
from sps_common.model.config import Config
from sps_common.model.jobs import SkySource
from sps_common.model.steps import Step
from sps_common.plans.notes import PlanNotes, notes_of


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """A completed plan, with the config and the orbit that it was made on.

    `payloads` are its steps as they were published, and `warnings` came up as its inputs were
    read. It is judged by the text of its plan.csv, since that is what would be flown, so every
    analysis gives the same result for it as for its `PlanFolder`. `made` is when it was completed.
    """

    completed: PlanCompleted
    steps: tuple[Step, ...]
    payloads: Sequence[bytes]
    config: Config
    sky: SkySource
    orbit_name: str
    warnings: tuple[str, ...] = ()
    made: datetime = field(default_factory=lambda: datetime.now(UTC), kw_only=True)

    def __str__(self) -> str:
        return self.plan_id

    def __repr__(self) -> str:
        event = self.completed
        span, exposures = f"{event.start_utc} to {event.end_utc}", event.summary.exposures
        return f"<Plan {self.plan_id}, {span}, {event.policy}, {exposures:,} exposures>"

    @property
    def plan_id(self) -> str:
        return self.completed.plan_id

    @property
    def start_s(self) -> float:
        return self.completed.start_s

    @cached_property
    def text(self) -> str:
        """The content of its plan.csv."""
        return csv_text(plan_columns(self.steps, self.sky, self.config))

    def cells(self, or_list: bool = False) -> Table:
        """Its plan.csv as a table. `or_list` matters only to a `PlanFolder`."""
        return parse_table(self.text, self.plan_id, [PLAN_LAYOUT])

    @cached_property
    def rows(self) -> PlanRows:
        return plan_from_table(self.cells())

    @cached_property
    def notes(self) -> PlanNotes:
        """The content of its plan.json."""
        return notes_of(self.completed)

    def own_notes(self, remarks: list[str]) -> PlanNotes:
        """Its notes, which unlike a folder's cannot be those of another plan."""
        return self.notes
