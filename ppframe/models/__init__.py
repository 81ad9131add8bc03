"""What a fit learns, and finding the fit for a case."""
