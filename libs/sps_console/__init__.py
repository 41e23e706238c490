"""The console: web pages that show a deployment, and change nothing."""
