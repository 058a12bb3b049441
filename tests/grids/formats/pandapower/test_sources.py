import pandapower as pp
import pytest

from gridlag.core.errors import InputError
from gridlag.grids.describing import describe_feeder
from gridlag.grids.formats.pandapower import sources
from gridlag.grids.formats.pandapower.sources import read_network


@pytest.mark.parametrize(
    ("name", "buses", "elements", "load_mw", "vm_min_pu", "loss_mw"),
    [
        ("matpower/case33bw.m", 33, (37, 0, 32, 0, 1), 3.715, 0.91309, 0.20268),
        ("matpower/case141.m", 141, (140, 0, 84, 0, 1), 11.9446, 0.92786, 0.63270),
        ("pandapower/example_2.0.1.json", 57, (25, 2, 25, 11, 1), 216.61, 0.84248, None),
        ("pandapower/mv_oberrhein.json", 179, (181, 2, 147, 153, 2), 61.86, 0.97562, None),
        ("pandapower/user_jra_power_grid_model.json", 3, (2, 0, 3, 2, 1), 0.24005, 0.77191, None),
    ],
)
def test_published_feeders_read_to_their_facts(samples, name, buses, elements, load_mw, vm_min_pu, loss_mw):
    source = read_network(str(samples / "feeders" / name))
    net = source.net
    assert len(net.bus) == buses
    assert tuple(len(net[table]) for table in ("line", "trafo", "load", "sgen", "ext_grid")) == elements
    assert net.load.p_mw.sum() == pytest.approx(load_mw, abs=5e-5)
    assert source.stated_flow.vm_min_pu == pytest.approx(vm_min_pu, abs=5e-6)
    if loss_mw:
        pp.runpp(net, numba=False)
        assert net.res_line.pl_mw.sum() == pytest.approx(loss_mw, abs=5e-6)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("net.p", b"", "is a pickle"),
        ("net.dss", b"", "no kind of feeder that gridlag reads"),
        ("net.json", None, "No such file"),
        ("net.json", b'{"bus": [', "not valid JSON"),
        ("net.json", b"[1, 2]", "holds no pandapower network"),
        ("net.xlsx", b"bus,line", r"not an \.xlsx workbook"),
        ("net.mat", b"MATLAB", "cannot be used as a network"),
        ("net.m", b" " * 2001, "over the limit"),
    ],
)
def test_a_file_that_is_no_network_is_refused_by_name(tmp_path, monkeypatch, name, content, cause):
    monkeypatch.setattr(sources, "MAX_NETWORK_BYTES", 2000)
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        read_network(str(tmp_path / name))


@pytest.mark.parametrize(
    ("spec", "cure"),
    [
        ("pandapower:case33", "did you mean 'case33bw'"),
        ("pandapower:from_json", "no such network"),
        ("simbench:1-MV-rural-0-sw", "did you mean '1-MV-rural--0-sw'"),
        ("case33bw", "pandapower:<name>"),
    ],
)
def test_a_wrong_name_gets_a_cure(spec, cure):
    with pytest.raises(InputError, match=cure):
        read_network(spec)


def test_a_network_that_pandapower_draws_at_random_is_always_the_same():
    first, second = (read_network("pandapower:create_kerber_landnetz_kabel_1") for _ in range(2))
    assert first.net.line.std_type.nunique() > 2
    assert first.checksum == second.checksum


def test_a_description_warns_of_a_feeder_that_already_violates():
    facts = describe_feeder("pandapower:case33bw")
    assert (facts["buses"], facts["levels_kv"], round(facts["vm_min_pu"], 5)) == (33, [12.66], 0.91309)
    assert "already below 0.95 pu" in facts["notes"][-1]
