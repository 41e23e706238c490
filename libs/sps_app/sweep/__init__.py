"""Many simulations, as jobs on a JetStream work queue."""
