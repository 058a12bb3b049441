"""Schedules for a feeder's batteries, together and one at a time."""
