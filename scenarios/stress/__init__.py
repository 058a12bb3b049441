"""Stress tests of control schemes."""
