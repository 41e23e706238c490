"""Queries to a TAP service, through pyvo, with time limits and retries."""

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from io import BytesIO
from typing import Any, NamedTuple

import numpy as np
from astropy.io import votable
from pyvo.dal import AsyncTAPJob, TAPResults, TAPService
from pyvo.utils.http import create_session

from sps_common.errors import SpsError
from sps_common.files.text import LARGE_FILE_BYTES, MIB, quoted
from sps_common.files.wording import counted

FIRST_WAIT_S = 1.0
_LONGEST_WAIT_S, _LONGEST_ASKED_WAIT_S = 60.0, 600.0
_FIRST_POLL_S, _LONGEST_POLL_S = 0.25, 5.0
_CONNECT_S = 30.0
_START_SHARE = 0.1  # of the time limit, within which a job must begin to run
_BUSY = (408, 429, 502, 503, 504)
_NOT_STARTED = ("PENDING", "QUEUED", "HELD", "SUSPENDED")


class ArchiveError(SpsError):
    """A failure of the archive's service, or an answer that cannot be used (exit status 1)."""


class Patience(NamedTuple):
    """The limits of one query: its time, how often it is tried again, and its rows."""

    timeout_s: float = 600.0
    retries: int = 8
    maxrec: int = 500_000


class Reply(NamedTuple):
    """The answer to a query, as columns of text by their lower-case names. A null is empty.

    `coarse` names the columns that came in single precision.
    """

    columns: dict[str, list[str]]
    rows: int
    overflowed: bool
    coarse: frozenset[str]


class _TryError(Exception):
    """One try that failed. `status` is that of HTTP, and `wait_s` a pause that it asked for."""

    def __init__(self, cause: str, status: int | None = None, wait_s: float = 0.0) -> None:
        super().__init__(cause)
        self.status, self.wait_s = status, wait_s


class _QueryError(_TryError):
    """An answer that has an error and no table. Some services refuse a query in this way."""


class _JobError(_TryError):
    """An asynchronous job that the service would not take, start or finish."""


class Tap:
    """A TAP service. Queries go as asynchronous jobs, unless its first job does not run."""

    def __init__(
        self, url: str, patience: Patience, say: Callable[[str], None], use_jobs: bool = True
    ) -> None:
        self.url, self.patience, self.retried = url, patience, 0
        self.uses_jobs, self._has_run_job, self._has_answered = use_jobs, False, False
        self._say, self._session = say, create_session()
        limits_s = min(_CONNECT_S, patience.timeout_s), patience.timeout_s
        self._session.request = partial(self._session.request, timeout=limits_s)
        self._service = TAPService(url, session=self._session)
        self._job: Any = None

    def close(self) -> None:
        self._session.close()

    def ask(self, adql: str, is_short: bool = False) -> Reply:
        """The whole answer, or as much as the service says that it gives. Else `ArchiveError`.

        A job takes seconds to start, so a query whose answer `is_short` has one only on a retry.
        """
        failures = 0
        try:
            while True:
                try:
                    reply = self._try(adql, self.uses_jobs and (failures > 0 or not is_short))
                    self._has_answered = True
                    return reply
                except _TryError as error:
                    # The first query fails so if the table's name is wrong, which no wait cures.
                    is_wrong = isinstance(error, _QueryError) and not self._has_answered
                    if _is_refusal(error.status) or (is_wrong and failures):
                        raise ArchiveError(f"{self.url} refused a query: {error}") from None
                    self.wait_after(failures := failures + 1, str(error), error.wait_s)
        finally:
            self._drop_job()

    def wait_after(self, failures: int, cause: str, asked_s: float = 0.0) -> None:
        """Pause before another try, or raise `ArchiveError` if the retries are used up."""
        if failures > (retries := self.patience.retries):
            raise ArchiveError(f"{self.url} failed {counted(failures, 'time')} in a row: {cause}")
        wait_s = min(FIRST_WAIT_S * 2 ** min(failures - 1, 30), _LONGEST_WAIT_S)
        wait_s = max(wait_s, min(asked_s, _LONGEST_ASKED_WAIT_S))
        self._say(f"{cause}; retry {failures} of {retries} in {wait_s:g} s")
        self.retried += 1
        time.sleep(wait_s)

    def _try(self, adql: str, as_job: bool) -> Reply:
        if as_job:
            try:
                return self._by_job(adql)
            except _JobError as error:
                self._drop_job()
                if self._has_run_job:
                    raise
                self._say(f"{error}; going on with synchronous queries")
                self.uses_jobs = False
        end_s = time.monotonic() + self.patience.timeout_s
        with _as_failed_try():
            query = self._service.create_query(adql, maxrec=self.patience.maxrec)
            return _read(query.submit(), end_s)

    def _by_job(self, adql: str) -> Reply:
        """A job outlives a busy gateway or a lost connection, so the next try takes it up again."""
        end_s = time.monotonic() + self.patience.timeout_s
        try:
            with _as_failed_try():
                self._job = self._job or self._submit(adql)
                self._await_job(end_s)
                self._has_run_job = True
                response = self._session.get(self._job.result_uri, stream=True)
                try:
                    return _read(response, end_s)
                finally:
                    if response.status_code not in _BUSY:  # a bad result would stay bad
                        self._drop_job()
        except _TryError as error:
            if error.status and error.status not in _BUSY:
                raise _JobError(f"an asynchronous job failed: {error}") from None
            raise

    def _submit(self, adql: str) -> Any:
        # Pyvo's `submit_job` takes any page that it is answered with for the job's own.
        query = self._service.create_query(adql, mode="async", maxrec=self.patience.maxrec)
        with query.submit() as response:
            response.raise_for_status()
            if not response.history:
                raise _JobError("the service made no asynchronous job")
            return AsyncTAPJob(response.url, session=self._session)

    def _await_job(self, end_s: float) -> None:
        start_by_s = time.monotonic() + _START_SHARE * self.patience.timeout_s
        if self._job.phase == "PENDING":
            self._job.run()
        pause_s = _FIRST_POLL_S
        while (phase := self._job.phase) != "COMPLETED":
            if phase in ("ERROR", "ABORTED", "ARCHIVED"):
                summary = self._job.job.errorsummary
                cause = summary and summary.message and summary.message.content
                raise _JobError(f"an asynchronous job failed: {quoted(cause or phase, 300)}")
            is_idle = phase in _NOT_STARTED and not self._has_run_job
            if time.monotonic() > (start_by_s if is_idle else end_s):
                raise _JobError(f"an asynchronous job was still {phase} at its time limit")
            time.sleep(pause_s)
            pause_s = min(1.5 * pause_s, _LONGEST_POLL_S)

    def _drop_job(self) -> None:
        job, self._job = self._job, None
        if job:
            with suppress(_TryError), _as_failed_try():  # the service deletes it in time anyway
                job.delete()


def _is_refusal(status: int | None) -> bool:
    return status is not None and 400 <= status < 500 and status not in _BUSY


@contextmanager
def _as_failed_try() -> Iterator[None]:
    """Round pyvo, requests and astropy, which raise many kinds of error for a bad connection."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (_TryError, ArchiveError):
        raise
    except Exception as error:
        cause = getattr(error, "cause", None) or error
        if (response := getattr(cause, "response", None)) is not None:
            raise _http_error(response) from None
        while cause.__context__:
            cause = cause.__context__
        raise _TryError(f"no whole answer: {quoted(str(cause) or repr(cause), 200)}") from None


def _http_error(response: Any, said: str = "") -> _TryError:
    asked = response.headers.get("Retry-After", "")
    cause = f"HTTP {response.status_code}" + f", {quoted(said, 300)}" * bool(said)
    return _TryError(cause, response.status_code, float(asked) if asked.isdecimal() else 0.0)


def _read(response: Any, end_s: float) -> Reply:
    body = BytesIO()
    with response:
        while data := response.raw.read1(MIB, decode_content=True):
            if time.monotonic() > end_s:
                raise _TryError("the answer was still coming at its time limit")
            if body.write(data) and body.tell() > LARGE_FILE_BYTES:
                raise ArchiveError(f"an answer is over {LARGE_FILE_BYTES // MIB} MiB")
    body.seek(0)
    try:
        parsed = votable.parse(body, verify="ignore")
    except Exception:
        if not response.ok:
            raise _http_error(response) from None
        raise _TryError("the answer is cut short, or is no VOTable") from None
    # An error that comes after the rows have begun follows them, under the status 200.
    statuses = [one for one in parsed.iter_info() if one.name.upper() == "QUERY_STATUS"]
    errors = [one.content or "no cause" for one in statuses if one.value.upper() == "ERROR"]
    said = " ".join(" ".join(errors).split())
    if not response.ok:
        raise _http_error(response, said)
    if errors:
        kind = _TryError if any(True for _ in parsed.iter_tables()) else _QueryError
        raise kind(f"the answer holds an error: {quoted(said, 300)}")
    table = TAPResults(parsed).to_table()
    return Reply(
        {name.lower(): list(map(_text, table[name].tolist())) for name in table.colnames},
        len(table),
        any(one.value.upper() == "OVERFLOW" for one in statuses),
        frozenset(name.lower() for name in table.colnames if table[name].dtype == np.float32),
    )


def _text(cell: Any) -> str:
    """A polygon may come as an array, whose numbers are then set between spaces."""
    if isinstance(cell, list | np.ndarray):
        return " ".join(map(_text, cell if isinstance(cell, list) else cell.tolist())).strip()
    if isinstance(cell, bytes):
        return cell.decode(errors="replace").strip()
    return "" if cell is None or cell != cell else str(cell).strip()
