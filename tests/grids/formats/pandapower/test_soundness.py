import math

import numpy as np
import pandapower as pp
import pytest

from gridlag.grids.formats.pandapower import soundness


def test_all_faults_are_named_at_once(village, monkeypatch):
    assert list(soundness.faults(village)) == []
    monkeypatch.setattr(soundness, "MAX_BUSES", 3)
    village.ext_grid["in_service"] = False
    village.load.loc[1, "bus"], village["f_hz"] = 99, np.nan
    village.line.loc[0, "length_km"] = np.nan
    assert [fault.split(";")[0] for fault in soundness.faults(village)] == [
        "has 4 buses, and the limit is 3",
        "f_hz is nan",
        "has no source in service",
        "load 1: connected to a bus that does not exist",
        "line 0: length_km is not a number",
    ]


def test_lines_without_reactance_or_length_are_mended_without_changing_voltages(village):
    village.line.loc[0, "x_ohm_per_km"], village.line.loc[1, "length_km"] = 0.0, 1e-5
    pp.runpp(village, numba=False, init="flat", calculate_voltage_angles=False)
    expected = village.res_bus.vm_pu.min()
    village.line.loc[1, "length_km"] = 0.0
    assert [note.rpartition(": ")[2] for note in soundness.mend(village)] == ["line 1.", "line 0."]
    assert soundness.stated_flow(village).vm_min_pu == pytest.approx(expected, abs=1e-6)


def test_loads_in_the_wrong_unit_have_no_lowest_voltage(village):
    village.load["p_mw"] *= 1000
    assert math.isnan(soundness.stated_flow(village).vm_min_pu)
