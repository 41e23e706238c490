"""The `sps` command: options and printing."""
