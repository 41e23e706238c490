"""Special observations: when a source can be exposed, when to do so, and how a request stands."""
