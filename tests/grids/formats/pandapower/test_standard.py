import numpy as np
import pandapower as pp
import pytest
from pypower.ppoption import ppoption
from pypower.runpf import runpf

from gridlag.core.errors import InputError
from gridlag.grids.formats.pandapower.standard import standard_case, standard_network


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")  # PYPOWER uses numpy.matrix
@pytest.mark.parametrize("name", ["case9", "case14", "case24_ieee_rts", "case57", "case300"])
def test_network_reproduces_pypowers_power_flow(name):
    solved, converged = runpf(standard_case(name), ppoption(VERBOSE=0, OUT_ALL=0))
    net = standard_network(name)
    pp.runpp(net, numba=False)
    result = net.res_bus.loc[solved["bus"][:, 0].astype(int)]
    assert converged
    np.testing.assert_allclose(result.vm_pu, solved["bus"][:, 7], atol=1e-6)
    np.testing.assert_allclose(result.va_degree, solved["bus"][:, 8], atol=1e-4)


def test_unknown_case_suggests_the_nearest():
    with pytest.raises(InputError, match="did you mean 'case57'"):
        standard_case("case56")
