"""One module for each command. Each imports `sps_app` only when it runs, so that help is quick."""
