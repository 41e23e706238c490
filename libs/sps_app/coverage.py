"""Reading and correcting the coverage that a state folder or a server keeps."""

from collections.abc import Awaitable, Callable, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

from sps_app.client.addresses import kept_server_url, server_url
from sps_app.client.core import Client, open_client
from sps_app.stack.event_loop import run_async
from sps_app.stack.local import Say
from sps_app.stack.state_folder import URL_FILE, announced_url
from sps_common.files.schedules import read_outages
from sps_common.files.text import replacing, warn
from sps_common.messages.commands import CoverageSummary, ReportOutages
from sps_common.messages.events import outage_spans
from sps_common.messages.subjects import ServiceName
from sps_coverage.ledger.file_format import expanded

T = TypeVar("T")


class KeptCoverage(NamedTuple):
    """The coverage at `--state` or `--server`. Each call starts its service if need be."""

    state: Path | None
    server: str | None
    on_wait: Say

    @property
    def exists(self) -> bool:
        """False for a state folder that is yet to be made."""
        return self.state is None or self.state.is_dir()

    @property
    def is_running(self) -> bool:
        """False if each call starts services of its own."""
        url = server_url(self.state, self.server)
        return bool(url or (self.state and announced_url(self.state / URL_FILE)))

    def ask(
        self,
        call: Callable[[Client], Awaitable[T]],
        may_be_new: bool = False,
        queued: bool = False,
        services: Sequence[ServiceName] = ("coverage",),
    ) -> T:
        """Run `call` with a client. A `queued` one does not need a server's service to be up."""
        url = kept_server_url(self.state, self.server, may_be_new)

        async def with_client() -> T:
            needed = () if url and queued else services
            async with open_client(self.state, url, needed, on_wait=self.on_wait) as client:
                return await call(client)

        return run_async(with_client())

    def summary(self) -> CoverageSummary:
        return self.ask(Client.coverage)

    def export(self) -> bytes:
        """The coverage-to-date file, as JSON."""
        return expanded(self.ask(Client.export_coverage))

    def export_to(self, file: Path) -> int:
        """Write the coverage-to-date file, compressed if it ends in .gz. Returns its size."""
        data = self.ask(Client.export_coverage) if file.suffix == ".gz" else self.export()
        with replacing(file) as out:
            return out.buffer.write(data)

    def report_outages(self, file: Path, retract: bool) -> CoverageSummary:
        command = ReportOutages(outages=outage_spans(read_outages(file)), retract=retract)
        reply = self.ask(lambda client: client.command(command))
        for note in reply.notes:
            warn(f"{file}: {note}")
        assert reply.coverage
        return reply.coverage
