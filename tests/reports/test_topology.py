import json

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from gridlag.reports.topology import read_topology


def stored(path, buses, lines):
    """A network without coordinates, in pandapower's layout."""
    start, end = np.reshape(lines, (-1, 2)).T
    tables = {
        "bus": pd.DataFrame({"name": None, "vn_kv": 20.0}, index=range(buses)),
        "line": pd.DataFrame({"name": None, "from_bus": start, "to_bus": end, "in_service": True, "length_km": 1}),
        "ext_grid": pd.DataFrame({"bus": [0]}),
    }
    columns = ["name", "bus", "element", "et", "closed", "slack", "in_service", "hv_bus", "mv_bus", "lv_bus"]
    empty = pd.DataFrame(columns=[*columns, "from_bus", "to_bus"])
    tables |= dict.fromkeys(["gen", "trafo", "trafo3w", "impedance", "switch"], empty)
    path.write_text(json.dumps({"_object": {k: {"_object": t.to_json(orient="split")} for k, t in tables.items()}}))
    return path


@given(st.lists(st.tuples(st.integers(0, 19), st.integers(0, 19)), max_size=25))
def test_no_two_buses_are_drawn_in_one_place_whatever_the_meshes_and_islands(tmp_path_factory, lines):
    topology = read_topology(stored(tmp_path_factory.getbasetemp() / "network.json", 20, lines))
    assert topology.schematic
    assert len(np.unique(topology.xy, axis=0)) == 20
    assert topology.xy[0, 0] == topology.xy[:, 0].min()
