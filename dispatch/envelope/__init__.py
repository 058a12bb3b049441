"""Dynamic operating envelopes."""
