import numpy as np
import pandapower as pp
import pytest

from gridlag.grids.formats.pandapower.sce47 import sce47


def test_the_feeder_has_the_papers_size_and_its_power_flow_at_peak():
    net = sce47()
    apparent_mva = np.hypot(net.load.p_mw, net.load.q_mvar)
    assert net.bus.index.tolist() == list(range(1, 48))
    assert (len(net.line), len(net.switch), len(net.load)) == (41, 5, 25)
    assert apparent_mva.sum() == pytest.approx(11.3)
    net.ext_grid["vm_pu"] = 1.0
    for power_factor, vm_pu, loss_mw in ((1.0, 0.958851, 0.385850), (0.95, 0.935472, 0.406469)):
        net.load["p_mw"], net.load["q_mvar"] = apparent_mva * power_factor, apparent_mva * np.sqrt(1 - power_factor**2)
        pp.runpp(net, numba=False)
        assert net.res_bus.vm_pu.idxmin() == 22
        assert (net.res_bus.vm_pu.min(), net.res_line.pl_mw.sum()) == pytest.approx((vm_pu, loss_mw), abs=1e-6)
