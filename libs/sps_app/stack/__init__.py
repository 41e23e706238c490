"""The embedded NATS server and the services, as processes on this machine."""
