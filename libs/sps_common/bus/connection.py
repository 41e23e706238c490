"""Connecting to NATS: credentials, TLS and endless reconnects."""

import os
import re
import ssl
from collections.abc import Awaitable, Callable
from typing import Any
from urllib.parse import unquote, urlsplit

import nats
from nats.aio.client import Client

from sps_common.bus.wire import CheckedClient
from sps_common.errors import InputError, SpsError
from sps_common.messages.store import CURE

SERVER_VARIABLE = "SPS_SERVER"
_OLDEST_SERVER = (2, 12)  # the first with atomic batches
_LEAST_PAYLOAD_BYTES = 128 * 2**10


class BusError(SpsError):
    """The bus or a service cannot be reached (exit status 1)."""


class AccessError(BusError):
    """The server refuses these credentials, or refuses them a subject."""


class UnfitServerError(BusError):
    """The server is too old for SPS, or takes only messages that are too small."""


class ReconnectedError(BusError):
    """Work that began on an earlier connection must begin again."""


class RefusedError(BusError):
    """The server refuses a call for good. `err_code` is its number for the cause."""

    def __init__(self, message: str, err_code: int | None = None) -> None:
        super().__init__(message)
        self.err_code = err_code


class DamagedStoreError(BusError):
    """Something that was stored can no longer be read."""

    def __init__(self, cause: str, message: str | None = None) -> None:
        super().__init__(message or f"the store is damaged: {cause}. {CURE}")
        self.cause = cause

    @classmethod
    def as_told(cls, message: str) -> "DamagedStoreError":
        """The error that coverage has reported."""
        return cls(message, message)

    @classmethod
    def while_restoring(cls) -> "DamagedStoreError":
        return cls.as_told("a restore is under way; if it was interrupted, run it again")


class _UnfitError(nats.errors.Error):
    """Makes nats-py try another server."""


class _Client(CheckedClient):
    async def _process_info(self, info: dict[str, Any], initial_connection: bool = False) -> None:
        version = tuple(map(int, re.findall(r"\d+", info.get("version", ""))))
        if "version" in info and version < _OLDEST_SERVER:
            raise _UnfitError(f"it runs NATS {info['version']}, and SPS needs 2.12 or later")
        if (limit := info.get("max_payload", _LEAST_PAYLOAD_BYTES)) < _LEAST_PAYLOAD_BYTES:
            raise _UnfitError(
                f"its max_payload is {limit:,} bytes; SPS needs {_LEAST_PAYLOAD_BYTES:,} or more"
            )
        await super()._process_info(info, initial_connection)

    async def _process_connect_init(self) -> None:
        try:
            await super()._process_connect_init()
        except (TimeoutError, ssl.SSLError, nats.errors.Error) as error:
            # A server with `handshake_first` says nothing, and may hang up before we stop waiting.
            # Any other speaks before TLS.
            is_silent = isinstance(error, TimeoutError) or "empty response" in str(error)
            is_early = isinstance(error, ssl.SSLError)
            is_early &= not isinstance(error, ssl.SSLCertVerificationError)
            if self._tls_required and (is_silent or is_early):
                self.options["tls_handshake_first"] = is_silent
            raise

    async def _process_err(self, err_msg: str) -> None:
        # nats-py would close for good. If the server hangs up, reconnecting is enough.
        if "maximum" in err_msg or "invalid" in err_msg:
            await self._error_cb(nats.errors.Error(err_msg.strip("'")))
        else:
            await super()._process_err(err_msg)

    async def _attempt_reconnect(self) -> None:
        # What was not sent was meant for the store as it was. Every call that matters is repeated.
        self._pending, self._pending_data_size = [], 0
        # Before it reconnects, nats-py waits to send what is buffered. To a server that is cut off
        # that takes as long as TCP keeps trying, a quarter of an hour.
        if writer := getattr(self._transport, "_io_writer", None):
            writer.transport.abort()
        # Left to shuffle the servers, it would often go back to the one that it has just left.
        self._server_pool.sort(key=lambda server: server.last_attempt or 0)
        await super()._attempt_reconnect()


def _parse(urls: str) -> tuple[list[str], dict[str, Any]]:
    """The servers in a comma-separated list, and the credentials of the first that has any."""
    servers: list[str] = []
    login: dict[str, Any] = {}
    for url in map(str.strip, urls.split(",")):
        try:
            parts = urlsplit(url if "://" in url else f"nats://{url}")
            if parts.scheme not in ("nats", "tls") or not parts.hostname or parts.port == 0:
                raise ValueError
        except ValueError:
            # The text may hold a password, so it is not repeated.
            raise InputError("the server must look like nats://USER:PASSWORD@HOST:PORT") from None
        servers.append(f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}")
        if parts.username and not login:
            user = unquote(parts.username)
            if parts.password is None:
                login = {"token": user}
            else:
                # An inbox for each user lets the server keep one user's replies from another.
                password = unquote(parts.password)
                login = {"user": user, "password": password, "inbox_prefix": f"_INBOX_{user}"}
    return servers, login


def _tls_context() -> ssl.SSLContext | None:
    authority, certificate = os.environ.get("SPS_TLS_CA"), os.environ.get("SPS_TLS_CERT")
    if not authority and not certificate:
        return None
    try:
        context = ssl.create_default_context(cafile=authority or None)
        if certificate:
            context.load_cert_chain(certificate, os.environ.get("SPS_TLS_KEY"))
    except OSError as error:
        raise InputError(f"cannot load SPS_TLS_CA, SPS_TLS_CERT or SPS_TLS_KEY: {error}") from None
    return context


async def connect(urls: str, name: str, on_error: Callable[[Exception], Awaitable[None]]) -> Client:
    """Connect now or raise `BusError`. Once connected, the client reconnects for ever."""
    servers, login = _parse(urls)
    client = _Client()
    failures: list[Exception] = []

    async def note(error: Exception) -> None:
        failures[:] = [*failures[-7:], error]
        await on_error(error)

    try:
        await client.connect(
            servers,
            name=name,
            error_cb=note,
            tls=_tls_context(),
            max_reconnect_attempts=3,
            reconnect_time_wait=0.2,  # type: ignore[arg-type]
            ping_interval=3,
            max_outstanding_pings=3,
            **login,
        )
    except (OSError, nats.errors.Error) as error:
        # The server hangs up as it refuses, so some attempts see only a reset.
        told = [one for one in failures if "maximum" in str(one).lower()]
        cause = (told or failures or [error])[-1]
        where = ", ".join(servers)
        if failures and all(isinstance(one, _UnfitError) for one in failures):
            raise UnfitServerError(f"cannot use {where}: {cause}") from None
        if any("authorization" in str(one).lower() for one in failures):
            raise AccessError(f"{where} refused the user name or password") from None
        raise BusError(f"cannot connect to {where}: {str(cause) or 'no answer'}") from None
    client.options |= {"max_reconnect_attempts": -1, "dont_randomize": True}
    return client
