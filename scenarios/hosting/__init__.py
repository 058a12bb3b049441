"""Hosting capacity, and the curves that are made of it."""
