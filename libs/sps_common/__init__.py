"""What the services share: events, config, time, attitude and targets."""
