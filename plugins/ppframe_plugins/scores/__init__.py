"""Scores and diagnostics other than the CRPS."""
