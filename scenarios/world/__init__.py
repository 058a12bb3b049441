"""From a scenario to the world that it describes."""
