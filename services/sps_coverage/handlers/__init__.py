"""What the service does with each request, command and glitch message."""
