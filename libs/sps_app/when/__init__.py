"""What `sps when` is given: its sources, and the exposures or the list to look in."""
