"""A schematic map of a test feeder, with each line drawn to its length. It is not the feeder's geography."""

from gridlag.grids.formats.opendss.ieee.tables import FeederTables

_DEVICE_FEET = 125  # switches, regulators and transformers have no length, and would hide one bus under another
_HEADINGS = {"N": 1j, "E": 1, "S": -1j, "W": -1}


def bus_places(feeder: FeederTables) -> dict[str, complex]:
    """Each bus as feet east (the real part) and north of the source."""
    steps = {line.end: (line.start, line.feet * _HEADINGS[line.heading]) for line in feeder.segments}
    for devices in (feeder.switches, feeder.transformers, feeder.regulators):
        steps |= {device.end: (device.start, _DEVICE_FEET * _HEADINGS[device.heading]) for device in devices}

    def place(bus: str) -> complex:
        if bus == feeder.source_bus:
            return 0j
        start, step = steps[bus]
        return place(start) + step

    return {bus: place(bus) for bus in (feeder.source_bus, *steps)}
