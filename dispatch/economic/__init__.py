"""Economic dispatch of generators and storage."""
