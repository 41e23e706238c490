"""NATS: connecting, reading and writing streams, and running a service."""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    """In release 0.1 this package was the module that is now `client`."""
    return getattr(import_module("sps_common.bus.client"), name)
