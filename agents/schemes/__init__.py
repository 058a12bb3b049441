"""The built-in control schemes, one file each."""
