"""A client that keeps the next half week, and any repair that is due, ready as candidates."""
