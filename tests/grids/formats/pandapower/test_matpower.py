import numpy as np
import pandapower as pp
import pytest
from pypower.api import ppoption, runpf
from scipy.io import savemat

from gridlag.core.errors import InputError
from gridlag.grids.formats.pandapower.sources import read_network

# Gaps in the bus numbers, a shunt, a rated transformer without a tap, a tap, a line without reactance, an open tie,
# an isolated bus, and a spare generator that is listed before the working one.
CASE = {
    "baseMVA": 10.0,
    "bus": np.array(
        [
            [1, 3, 0, 0, 0, 0, 1, 1, 0, 69, 1, 1.1, 0.9],
            [4, 1, 1.0, 0.3, 0, 0.4, 1, 1, 0, 12.5, 1, 1.1, 0.9],
            [7, 1, 0.8, 0.2, 0, 0, 1, 1, 0, 12.5, 1, 1.06, 0.94],
            [30, 1, 0.5, 0.1, 0, 0, 1, 1, 0, 4.16, 1, 1.1, 0.9],
            [31, 4, 0.1, 0, 0, 0, 1, 1, 0, 4.16, 1, 1.1, 0.9],
        ]
    ),
    "gen": np.array([[1, 0, 0, 9, -9, 1.0, 10, 0, 9, 0], [1, 0, 0, 9, -9, 1.02, 10, 1, 9, 0]]),
    "branch": np.array(
        [
            [1, 4, 0.004, 0.06, 0, 5, 0, 0, 0, 0, 1],
            [4, 7, 0.05, 0, 0.001, 3, 0, 0, 0, 0, 1],
            [7, 30, 0.01, 0.2, 0, 2, 0, 0, 0.975, 0, 1],
            [4, 7, 0.05, 0.05, 0, 0, 0, 0, 0, 0, 0],
        ]
    ),
    "gencost": np.array([[2, 0, 0, 3, 0, 99, 0], [2, 0, 0, 3, 0, 20, 0]], dtype=float),
}


def as_text(case):
    tables = {name: ";\n".join(" ".join(map(str, row)) for row in np.atleast_2d(rows)) for name, rows in case.items()}
    return "function mpc = mine\n" + "".join(f"mpc.{name} = [\n{rows}\n];\n" for name, rows in tables.items())


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")  # PYPOWER uses numpy.matrix
@pytest.mark.parametrize("suffix", [".m", ".mat"])
def test_a_case_solves_as_in_pypower_and_keeps_ratings_and_costs(tmp_path, suffix):
    path = tmp_path / f"case{suffix}"
    if suffix == ".m":
        path.write_bytes(as_text(CASE).replace("\n", "\r\n").encode("utf-8-sig"))
    else:
        savemat(path, {"mpc": CASE})
    net = read_network(str(path)).net
    pp.runpp(net, numba=False)
    padded = {name: np.pad(CASE[name], ((0, 0), (0, more))) for name, more in (("bus", 0), ("gen", 11), ("branch", 2))}
    solved, converged = runpf({"version": "2", "baseMVA": 10.0, **padded}, ppoption(VERBOSE=0, OUT_ALL=0))
    assert converged
    np.testing.assert_allclose(net.res_bus.vm_pu.loc[[1, 4, 7, 30]], solved["bus"][:4, 7], atol=1e-7)
    assert np.isnan(net.res_bus.vm_pu[31])
    assert net.trafo.sn_mva.tolist() == [5, 2]
    assert net.line.max_i_ka[0] == pytest.approx(3 / 12.5 / 3**0.5)
    assert (net.bus.min_vm_pu[7], net.bus.max_vm_pu[7]) == (0.94, 1.06)
    assert net.poly_cost.set_index("et").cp1_eur_per_mw["ext_grid"] == 20


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (as_text(CASE) + "mpc = scale_load(2, mpc);", r"line \d+: the statement `mpc = scale_load\(2, mpc\)`"),
        (as_text({**CASE, "bus": CASE["bus"][:3]}), "names bus 30, which mpc.bus lacks"),
        (as_text({**CASE, "bus": CASE["bus"][[0, 1, 2, 3, 3]]}), "a bus number twice"),
        (as_text({**CASE, "bus": CASE["bus"][:, :5]}), "first 13 columns"),
        (as_text({**CASE, "dcline": [[1, 4]]}), "DC lines"),
        ("x = 1;", "has no mpc.baseMVA"),
    ],
)
def test_a_faulty_case_is_refused_with_its_cause(tmp_path, text, cause):
    (tmp_path / "bad.m").write_text(text)
    with pytest.raises(InputError, match=rf"bad\.m: .*{cause}"):
        read_network(str(tmp_path / "bad.m"))
