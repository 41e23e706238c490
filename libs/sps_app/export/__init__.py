"""What `sps export` reads: plans, lists of exposures and coverage."""
