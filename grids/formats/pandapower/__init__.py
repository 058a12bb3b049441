"""pandapower networks, and the formats that are converted to them."""
