"""What the services, the checker and the application share."""
