"""Watching issued forecasts and their truth for what has gone wrong."""
