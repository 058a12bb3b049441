"""Where an OpenDSS circuit's buses and branches lie, for maps and voltage profiles."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from .records import Survey

_KINDS = {"line": "line", "transformer": "trafo", "autotrans": "trafo"}


def layout_tables(survey: Survey) -> dict[str, pd.DataFrame]:
    """`places` has each bus's coordinates, its distance from a source and the bus before it; `branches` join them."""
    rows, sources = [], []
    for one in survey.elements.values():
        if one.siemens is None:
            continue
        ends = [one.nodes[list(one.terminal(number))].max() for number in range(1, one.terminals + 1)]
        first, *others = dict.fromkeys([int(survey.node_bus[node]) for node in ends if node >= 0] or [-1])
        sources += [first] if one.kind == "vsource" else []
        closed = bool(np.abs(one.siemens[: len(one.terminal(1)), len(one.terminal(1)) :]).any())
        km = one.settings.get("km", 0.0)
        rows += [
            (_KINDS.get(one.kind, one.kind), one.short_name, first, other, one.phases, km, closed) for other in others
        ]
    branches = pd.DataFrame(rows, columns=["kind", "element", "from_bus", "to_bus", "phases", "length_km", "closed"])
    branches["length_km"] = branches["length_km"].astype(float)
    shortest = branches[branches["closed"].astype(bool)].fillna(0.0).groupby(["from_bus", "to_bus"])["length_km"].min()
    ends = [shortest.index.get_level_values(level).to_numpy(np.int64) for level in (0, 1)]
    graph = sparse.csr_matrix((shortest.to_numpy() + 1e-9, ends), (len(survey.buses),) * 2)  # a length of 0 is no edge
    km, before, _ = dijkstra(graph, directed=False, indices=sources, min_only=True, return_predecessors=True)
    names = np.array([*survey.buses, None], dtype=object)
    places = {
        "bus": names[:-1],
        "vn_kv": survey.base_kv * np.sqrt(3),
        "x": survey.xy[:, 0],
        "y": survey.xy[:, 1],
        "distance_km": np.where(np.isfinite(km), km.round(6), np.nan),
        "upstream_bus": names[np.maximum(before, -1)],
    }
    for end in ("from_bus", "to_bus"):
        branches[end] = names[branches[end].to_numpy(np.int64)]
    return {"places": pd.DataFrame(places), "branches": branches}
