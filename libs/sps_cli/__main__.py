"""`python -m sps_cli` is the `sps` command."""

from sps_cli.main import main

main()
