import json
import sys

import openpyxl
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl

from gridlag.core.errors import InputError
from gridlag.grids.formats.pandapower.devices import split_network
from gridlag.grids.formats.pandapower.sources import read_network

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")  # pandapower's writers


def lowest_pu(net):
    pp.runpp(net, numba=False)
    return net.res_bus.vm_pu.min()


@pytest.mark.parametrize("suffix", [".json", ".xlsx"])
def test_a_saved_network_solves_the_same_and_its_controllers_are_named(tmp_path, village, suffix):
    path = tmp_path / f"village{suffix}"
    ConstControl(village, "load", "p_mw", [0])
    if suffix == ".json":
        path.write_text(pp.to_json(village), encoding="utf-16")
    else:
        pp.to_excel(village, str(path))
    source = read_network(str(path))
    assert source.stated_flow.vm_min_pu == pytest.approx(lowest_pu(village), abs=1e-10)
    assert source.net.bus["name"].to_dict() == village.bus["name"].to_dict()
    assert any("1 pandapower controllers do not run" in note for note in split_network(source).notes)


def test_a_workbook_of_version_1_is_in_kilowatts_with_coordinates_on_a_sheet(tmp_path):
    sheets = {
        "parameters": pd.DataFrame({"parameter": {"name": "old", "f_hz": 50, "version": 1.6, "sn_kva": 1000}}),
        "bus": pd.DataFrame({"name": ["a", "b"], "vn_kv": 10.0, "type": "b", "zone": None, "in_service": True}),
        "bus_geodata": pd.DataFrame({"x": [0.0, 1.0], "y": [2.0, 3.0]}),
        "ext_grid": pd.DataFrame([{"name": "", "bus": 0, "vm_pu": 1.0, "va_degree": 0.0, "in_service": True}]),
        "load": pd.DataFrame(
            [{"name": "", "bus": 1, "p_kw": 900.0, "q_kvar": 0.0, "scaling": 1, "in_service": True}]
        ).assign(type=None),
        "line": pd.DataFrame([{"name": "", "from_bus": 0, "to_bus": 1, "length_km": 1.0, "in_service": True}])
        .assign(type="cs", std_type=None)
        .assign(r_ohm_per_km=10.0, x_ohm_per_km=1e-6, c_nf_per_km=0.0, max_i_ka=0.2, df=1.0, parallel=1),
    }
    sheets["sgen"], sheets["gen"] = sheets["load"].iloc[:0], sheets["load"].iloc[:0].assign(vm_pu=1.0)
    sheets["measurement"] = pd.DataFrame(columns=["name", "type", "element_type", "value", "std_dev", "bus", "element"])
    with pd.ExcelWriter(tmp_path / "old.xlsx") as workbook:
        for name, sheet in sheets.items():
            sheet.to_excel(workbook, sheet_name=name)
    source = read_network(str(tmp_path / "old.xlsx"))
    assert source.stated_flow.vm_min_pu == pytest.approx(0.9)  # V·(1 − V) = P·R = 0.09 pu
    assert json.loads(source.net.bus.geo[1])["coordinates"] == [1, 3]


def test_an_edited_workbook_may_have_empty_rows_but_text_for_a_number_is_named(tmp_path, village):
    path = tmp_path / "village.xlsx"
    pp.to_excel(village, str(path))
    workbook = openpyxl.load_workbook(path)
    workbook["bus"].insert_rows(3)
    workbook.save(path)
    assert read_network(str(path)).stated_flow.vm_min_pu == pytest.approx(lowest_pu(village), abs=1e-10)
    workbook["load"].cell(3, 2 + village.load.columns.get_loc("p_mw"), "0,03")
    workbook.save(path)
    with pytest.raises(InputError, match="sheet load, index 1: p_mw is '0,03', not a number"):
        read_network(str(path))


def as_table(cell):
    rows = json.dumps({"columns": ["name"], "index": [0], "data": [[cell]]})
    return {"_module": "pandas.core.frame", "_class": "DataFrame", "_object": rows, "orient": "split"}


@pytest.mark.parametrize("wrap", [lambda item: item, as_table], ids=["top", "cell"])
@pytest.mark.parametrize("kind", ["Custom", "function"])
def test_a_users_class_is_refused_and_its_module_never_imported(tmp_path, monkeypatch, wrap, kind):
    (tmp_path / "my_control.py").write_text("class Custom: ...")
    monkeypatch.syspath_prepend(tmp_path)
    tables = {"extra": wrap({"_module": "my_control", "_class": kind, "_object": "Custom"})}
    document = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": tables}
    (tmp_path / "net.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=rf"net\.json: .*Python object \(my_control\.{kind}\)"):
        read_network(str(tmp_path / "net.json"))
    assert "my_control" not in sys.modules


def test_a_users_class_in_a_workbook_is_refused(tmp_path):
    with pd.ExcelWriter(tmp_path / "net.xlsx") as workbook:
        for name in ("bus", "parameters", "characteristic"):
            cell = json.dumps({"_module": "my_control", "_class": "Custom", "_object": "{}"})
            pd.DataFrame({"object": [cell]}).to_excel(workbook, sheet_name=name)
    with pytest.raises(InputError, match=r"Python object \(my_control\.Custom\)"):
        read_network(str(tmp_path / "net.xlsx"))


def test_a_table_cannot_name_another_file(tmp_path):
    (tmp_path / "other.json").write_text("{}")
    (tmp_path / "net.json").write_text(json.dumps(as_table("") | {"_object": str(tmp_path / "other.json")}))
    with pytest.raises(InputError, match="not valid JSON"):
        read_network(str(tmp_path / "net.json"))
