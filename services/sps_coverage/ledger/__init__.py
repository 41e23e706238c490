"""What coverage knows and decides. Nothing here uses the bus."""
