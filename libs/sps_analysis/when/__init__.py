"""When a source is seen, and at which wavelengths. It loads no compiled code, to start quickly."""
