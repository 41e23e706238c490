"""Async functions on an open client. They take values and return values, and never print."""
