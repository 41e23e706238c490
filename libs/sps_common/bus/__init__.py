"""NATS: connecting, reading and writing streams, and running a service."""
