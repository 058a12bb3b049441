"""AC power flow in compiled kernels: balanced, by phase, and through time with controls acting."""
