"""Risk limiting dispatch."""
