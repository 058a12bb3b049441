"""Feeder formats. Only these modules and the DC model use pandapower or OpenDSS."""
