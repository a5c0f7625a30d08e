"""Experiment files: reading them, running them, and writing what comes out."""
