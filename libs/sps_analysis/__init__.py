"""Verify, assess, report and export. Works on files and needs no bus."""
