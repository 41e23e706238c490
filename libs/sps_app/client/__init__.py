"""The connection to a deployment, and the messages that go over it."""
