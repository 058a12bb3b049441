"""The hardware at a feeder's nodes, one kind to a file."""
