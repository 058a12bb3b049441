"""The dynamic-programming policy for distributed storage."""
