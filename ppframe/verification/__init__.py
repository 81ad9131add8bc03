"""Making sense of scores."""
