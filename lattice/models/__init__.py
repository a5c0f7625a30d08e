"""Equations and published parameters, one model a file."""
