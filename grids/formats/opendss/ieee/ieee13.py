"""The IEEE 13-node test feeder: short, heavily loaded and unbalanced, at 4.16 kV.

Users compare with the model that comes with OpenDSS, so we take its names and its departures from the published data:

- The published solution holds bus 650 at 1 pu, so the source is stiff and the substation transformer has a thousandth
  of its impedance. The source leads by the 30° that this transformer takes away.
- The load spread along 632-671 is lumped at a bus 670, a third of the way.
- Cable 606 has the matrices that OpenDSS computes from its construction, with half as much charging again.
- Overhead lines have OpenDSS's default charging.
"""

from gridlag.grids.formats.opendss.ieee.tables import (
    CapacitorRow,
    ConfigurationRow,
    FeederTables,
    RegulatorRow,
    SegmentRow,
    SpotLoadRow,
    SwitchRow,
    TapChangerRow,
    TransformerRow,
)

_LOW_KV = (0.277, 0.48)

# fmt: off
_CONFIGURATIONS = {
    601: ConfigurationRow(
        "abc", (0.3465+1.0179j, 0.1560+0.5017j, 0.1580+0.4236j, 0.3375+1.0478j, 0.1535+0.3849j, 0.3414+1.0348j), None),
    602: ConfigurationRow(
        "abc", (0.7526+1.1814j, 0.1580+0.4236j, 0.1560+0.5017j, 0.7475+1.1983j, 0.1535+0.3849j, 0.7436+1.2112j), None),
    603: ConfigurationRow("bc", (1.3294+1.3471j, 0.2066+0.4591j, 1.3238+1.3569j), None),
    604: ConfigurationRow("ac", (1.3238+1.3569j, 0.2066+0.4591j, 1.3294+1.3471j), None),
    605: ConfigurationRow("c", (1.3292+1.3475j,), None),
    606: ConfigurationRow(
        "abc",
        (0.791721+0.438352j, 0.318476+0.027684j, 0.283450-0.018420j,
         0.781649+0.396697j, 0.318476+0.027684j, 0.791721+0.438352j),
        (144.745, 0, 0, 144.745, 0, 144.745)),
    607: ConfigurationRow("a", (1.3425+0.5124j,), (88.9912,)),
}
# fmt: on

IEEE13 = FeederTables(
    source_bus="sourcebus",
    source={"basekv": 115, "pu": 1.0001, "angle": 30, "mvasc3": 20000, "mvasc1": 21000},
    bases_kv=(115, 4.16, 0.48),
    configurations=_CONFIGURATIONS,
    segments=(
        SegmentRow("650632", "rg60", "632", 2000, 601, "E"),
        SegmentRow("632633", "632", "633", 500, 602, "N"),
        SegmentRow("632645", "632", "645", 500, 603, "S"),
        SegmentRow("645646", "645", "646", 300, 603, "S"),
        SegmentRow("632670", "632", "670", 667, 601, "E"),
        SegmentRow("670671", "670", "671", 1333, 601, "E"),
        SegmentRow("671680", "671", "680", 1000, 601, "E"),
        SegmentRow("671684", "671", "684", 300, 604, "S"),
        SegmentRow("684611", "684", "611", 300, 605, "S"),
        SegmentRow("684652", "684", "652", 800, 607, "E"),
        SegmentRow("692675", "692", "675", 500, 606, "N"),
    ),
    switches=(SwitchRow("671692", "671", "692", "abc", "N"),),
    switch_ohm=1e-7,
    transformers=(
        TransformerRow("sub", "sourcebus", "650", 5000, (115, 4.16), ("delta", "wye"), (1 + 8j) / 1000, "E"),
        TransformerRow("xfm1", "633", "634", 500, (4.16, 0.48), ("wye", "wye"), 1.1 + 2j, "N"),
    ),
    regulators=(
        RegulatorRow(
            "reg1",
            "650",
            "rg60",
            "E",
            level_v=122,
            band_v=2,
            ct_primary_a=700,
            kva=1666,
            kv=2.4,
            impedance_percent=0.01 + 0.01j,
            units=(
                TapChangerRow("reg1", "reg1", "a", 3 + 9j),
                TapChangerRow("reg2", "reg2", "b", 3 + 9j),
                TapChangerRow("reg3", "reg3", "c", 3 + 9j),
            ),
        ),
    ),
    regulator_ppm=1,
    loads=(
        SpotLoadRow("611", "611", "c", "Y-I", 170, 80),
        SpotLoadRow("634a", "634", "a", "Y-PQ", 160, 110, _LOW_KV),
        SpotLoadRow("634b", "634", "b", "Y-PQ", 120, 90, _LOW_KV),
        SpotLoadRow("634c", "634", "c", "Y-PQ", 120, 90, _LOW_KV),
        SpotLoadRow("645", "645", "b", "Y-PQ", 170, 125),
        SpotLoadRow("646", "646", "b", "D-Z", 230, 132),
        SpotLoadRow("652", "652", "a", "Y-Z", 128, 86),
        SpotLoadRow("670a", "670", "a", "Y-PQ", 17, 10),
        SpotLoadRow("670b", "670", "b", "Y-PQ", 66, 38),
        SpotLoadRow("670c", "670", "c", "Y-PQ", 117, 68),
        SpotLoadRow("671", "671", "abc", "D-PQ", 1155, 660),
        SpotLoadRow("675a", "675", "a", "Y-PQ", 485, 190),
        SpotLoadRow("675b", "675", "b", "Y-PQ", 68, 60),
        SpotLoadRow("675c", "675", "c", "Y-PQ", 290, 212),
        SpotLoadRow("692", "692", "c", "D-I", 170, 151),
    ),
    capacitors=(CapacitorRow("cap1", "675", "abc", 600, 4.16), CapacitorRow("cap2", "611", "c", 100, 2.4)),
)
