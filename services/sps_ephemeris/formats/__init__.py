"""Readers of orbit files. Each names the file, the line and the cause of what it refuses."""
