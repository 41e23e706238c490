"""Assess, report, explain and export. Works on files and needs no bus."""
