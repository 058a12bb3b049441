"""The 47-bus Southern California Edison feeder of Anderson, Rajagopal and El Gamal (their Fig. 7).

The paper gives no base voltage, source voltage, power factor or ratings; the constants below are our assumptions.
"""

import math
from typing import Any

BASE_KV = 12.35
SOURCE_VM_PU = 1.03
POWER_FACTOR = 0.95
NEGLIGIBLE_X_OHM = 1e-8  # for branch 33-34, printed with X = 0, on which pandapower's DC initialisation divides by zero

# fmt: off
_BRANCHES = (  # from, to, R and X in ohms
    (1, 2, 0.259, 0.808), (2, 13, 0, 0), (2, 3, 0.031, 0.092), (3, 4, 0.046, 0.092), (3, 14, 0.092, 0.031),
    (3, 15, 0.214, 0.046), (4, 20, 0.336, 0.061), (4, 5, 0.107, 0.183), (5, 26, 0.061, 0.015), (5, 6, 0.015, 0.031),
    (6, 27, 0.168, 0.061), (6, 7, 0.031, 0.046), (7, 32, 0.076, 0.015), (7, 8, 0.015, 0.015), (8, 40, 0.046, 0.015),
    (8, 39, 0.244, 0.046), (8, 41, 0.107, 0.031), (8, 35, 0.076, 0.015), (8, 9, 0.031, 0.031), (9, 10, 0.015, 0.015),
    (9, 42, 0.153, 0.046), (10, 11, 0.107, 0.076), (10, 46, 0.229, 0.122), (11, 47, 0.031, 0.015),
    (11, 12, 0.076, 0.046), (15, 18, 0.046, 0.015), (15, 16, 0.107, 0.015), (16, 17, 0, 0), (18, 19, 0, 0),
    (20, 21, 0.122, 0.092), (20, 25, 0.214, 0.046), (21, 24, 0, 0), (21, 22, 0.198, 0.046), (22, 23, 0, 0),
    (27, 31, 0.046, 0.015), (27, 28, 0.107, 0.031), (28, 29, 0.107, 0.031), (29, 30, 0.061, 0.015),
    (32, 33, 0.046, 0.015), (33, 34, 0.031, NEGLIGIBLE_X_OHM), (35, 36, 0.076, 0.015), (35, 37, 0.076, 0.046),
    (35, 38, 0.107, 0.015), (42, 43, 0.061, 0.015), (43, 44, 0.061, 0.015), (43, 45, 0.061, 0.015),
)
_PEAK_MVA = {  # the 30 MVA printed for bus 1 is the substation's, and no load on this feeder
    11: 0.67, 12: 0.45, 14: 0.89, 16: 0.07, 18: 0.67, 21: 0.45, 22: 2.23, 25: 0.45, 26: 0.2, 28: 0.13, 29: 0.13,
    30: 0.2, 31: 0.07, 32: 0.13, 33: 0.27, 34: 0.2, 36: 0.27, 38: 0.45, 39: 1.34, 40: 0.13, 41: 0.67, 42: 0.13,
    44: 0.45, 45: 0.2, 46: 0.45,
}
_SCHEMATIC = (  # x and y of buses 1 to 47, for maps
    (0, 0), (1, 0), (2, 0), (4, 0), (6, 0), (7, 0), (8, 0), (10, 0), (13, 0), (15, 0), (16, 0), (17, 0), (1, 1), (2, 1),
    (2, -1), (1, -2), (1, -3), (2, -2), (2, -3), (4, -1), (4, -2), (4, -3), (4, -4), (5, -2), (5, -1), (6, 1), (7, -1),
    (7, -2), (7, -3), (7, -4), (8, -1), (8, 1), (8, 2), (8, 3), (10, -1), (9, -2), (10, -2), (11, -2), (9, 1), (10, 1),
    (11, 1), (13, -1), (13, -2), (12, -3), (14, -3), (15, 1), (16, -1),
)
# fmt: on


def sce47() -> Any:
    """The feeder as a pandapower network with every load at its peak. Buses keep the paper's numbers, 1 to 47."""
    import pandapower as pp

    net = pp.create_empty_network(name="sce47", f_hz=60.0, add_stdtypes=False)
    buses = range(1, len(_SCHEMATIC) + 1)
    pp.create_buses(net, len(buses), BASE_KV, index=buses, name=list(map(str, buses)), geodata=list(_SCHEMATIC))
    pp.create_ext_grid(net, 1, vm_pu=SOURCE_VM_PU)
    start, end, r_ohm, x_ohm = map(list, zip(*(branch for branch in _BRANCHES if branch[2]), strict=True))
    names = [f"{a}-{b}" for a, b in zip(start, end, strict=True)]
    pp.create_lines_from_parameters(net, start, end, 1.0, r_ohm, x_ohm, c_nf_per_km=0.0, max_i_ka=math.nan, name=names)
    for a, b, *_ in (branch for branch in _BRANCHES if not branch[2]):
        pp.create_switch(net, a, b, et="b", name=f"{a}-{b}")
    p_mw = [mva * POWER_FACTOR for mva in _PEAK_MVA.values()]
    q_mvar = [mva * math.sqrt(1 - POWER_FACTOR**2) for mva in _PEAK_MVA.values()]
    pp.create_loads(net, list(_PEAK_MVA), p_mw, q_mvar)
    return net
