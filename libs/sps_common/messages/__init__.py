"""What goes over the bus: events, commands, subjects and the contract."""
