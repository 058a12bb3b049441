"""The matrices of an OpenDSS circuit, assembled from the primitive admittances of its delivery elements."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ....core.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from ....core.errors import InputError
from ...admittance import Admittance, Conductors, Ratings
from .records import Element, Survey

LIVE_PU = 0.2  # at no load; what a dead conductor picks up from its neighbours is less
_ANTI_FLOAT_PU = 1e-10  # to ground at a switched capacitor, whose neutral may have nothing else once it opens
_GROUNDING = 0.05  # share of an element's admittance that a voltage common to all conductors must meet
_GROUND_FAULT_MVA = 10.0  # a source that feeds a larger fault to ground is grounded
_SOLID_SIEMENS = 1e6  # OpenDSS's value for a neutral impedance of zero
_Block = tuple[IntArray, ComplexArray]  # nodes, and the siemens among them


@dataclass(frozen=True)
class Wires:
    """Junctions are the supplied nodes, bus by bus, and then one behind each phase of each source."""

    survey: Survey
    impedance_factor: float = 1.0
    max_loading_percent: float | None = None

    def scaled(self, element: Element, siemens: ComplexArray | None = None) -> ComplexArray:
        """An element's admittance, or another that it can have, with the impedance factor applied."""
        siemens = element.siemens if siemens is None else siemens
        assert siemens is not None
        if self.impedance_factor == 1 or element.kind not in ("line", "transformer", "autotrans"):
            return siemens
        if element.kind != "line":
            return siemens / self.impedance_factor
        half = len(siemens) // 2
        return siemens + np.kron([[-1, 1], [1, -1]], siemens[:half, half:]) * (1 / self.impedance_factor - 1)

    @cached_property
    def branches(self) -> list[Element]:
        return [one for one in self.survey.elements.values() if one.siemens is not None and one.kind != "vsource"]

    @cached_property
    def _sources(self) -> list[Element]:
        sources = [one for one in self.survey.elements.values() if one.kind == "vsource"]
        if not sources:
            raise InputError("has no source in service; enable its Vsource")
        return sources

    def _source_blocks(self) -> Iterator[_Block]:
        """A source draws Yprim·(V − E), with E behind its first terminal."""
        first = len(self.survey.node_bus)
        for source in self._sources:
            wiring = np.hstack([np.eye(len(source.nodes)), -np.eye(len(source.nodes))[:, : source.phases]])
            yield np.append(source.nodes, first + np.arange(source.phases)), wiring.T @ self.scaled(source) @ wiring
            first += source.phases

    def _blocks(self) -> Iterator[_Block]:
        yield from ((one.nodes, self.scaled(one)) for one in self.branches)
        for one in self._earthed_loads:
            ohm = one.settings["neutral_ohm"]
            yield one.nodes[-1:], np.array([[1 / ohm if ohm else _SOLID_SIEMENS]], dtype=complex)

    @cached_property
    def _earthed_loads(self) -> list[Element]:
        """Those with an Rneut, which may be all that joins their neutral to anything."""
        loads = (one for one in self.survey.elements.values() if one.settings.get("neutral_ohm") is not None)
        return [one for one in loads if one.settings["conn"] == "wye"]

    @cached_property
    def base_kv(self) -> FloatArray:
        """(node and inner node,) to ground."""
        by_node = self.survey.base_kv[self.survey.node_bus]
        inner = [np.full(source.phases, by_node[source.nodes.max()]) for source in self._sources]
        return np.concatenate([np.where(by_node > 0, by_node, 1.0), *inner])

    def _assemble(self, blocks: list[_Block]) -> sparse.csr_matrix:
        """In per unit, over all nodes and inner nodes."""
        size = len(self.base_kv)
        rows = np.concatenate([np.repeat(nodes, len(nodes)) for nodes, _ in blocks] or [np.zeros(0, dtype=np.int64)])
        columns = np.concatenate([np.tile(nodes, len(nodes)) for nodes, _ in blocks] or [rows])
        values = (
            np.concatenate([siemens.ravel() for _, siemens in blocks] or [rows])
            * self.base_kv[rows]
            * self.base_kv[columns]
        )
        kept = (rows >= 0) & (columns >= 0) & (values != 0)
        return sparse.csr_matrix((values[kept], (rows[kept], columns[kept])), (size, size), dtype=complex)

    @cached_property
    def _matrices(self) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
        """The whole matrix and the sources' part of it."""
        own, floating = self._assemble(list(self._source_blocks())), np.zeros(len(self.base_kv) + 1)
        for nodes, _ in self._closed_capacitors():
            floating[nodes] = _ANTI_FLOAT_PU
        return self._assemble(list(self._blocks())) + own - 1j * sparse.diags(floating[:-1]), own

    def _closed_capacitors(self) -> list[_Block]:
        switched = [one for one in self.survey.positions if one.element.startswith("capacitor.")]
        return [(self.survey.elements[one.element].nodes, one.siemens[-1]) for one in switched]

    @cached_property
    def node(self) -> IntArray:
        """(junction,) its node."""
        neutrals = [(one.nodes[[0, -1]], np.ones((2, 2), dtype=complex)) for one in self._earthed_loads]
        joined = abs(self._matrices[0]) + abs(self._assemble([*self._closed_capacitors(), *neutrals]))
        part, count = connected_components(joined, directed=False)[1], len(self.survey.node_bus)
        supplied = np.flatnonzero(np.isin(part[:count], part[count:]))
        order = np.lexsort([self.survey.node_number[supplied], self.survey.node_bus[supplied]])
        return np.concatenate([supplied[order], np.arange(count, len(part))])

    @cached_property
    def junction(self) -> IntArray:
        """(node + 1,) its junction, or -1 without supply. The entry at the end makes ground -1 too."""
        junction = np.full(len(self.base_kv) + 1, -1)
        junction[self.node] = np.arange(len(self.node))
        return junction

    def to_pu(self, nodes: IntArray, rows: ComplexArray) -> tuple[IntArray, ComplexArray]:
        """Rows (..., conductor) on volts as rows (..., junction) on per unit, with those distinct junctions."""
        junctions = np.unique(self.junction[nodes])
        junctions = junctions[junctions >= 0]
        return junctions, rows @ ((self.junction[nodes][:, None] == junctions) * 1e3 * self.base_kv[nodes][:, None])

    @cached_property
    def _source_pu(self) -> ComplexArray:
        voltages = []
        for source in self._sources:
            settings, count = source.settings, source.phases
            kv = settings["basekv"] * settings["pu"] / (2 * np.sin(np.pi / count) if count > 1 else 1)
            turn = {"neg": -1, "zer": 0}.get(settings["sequence"][:3], 1) * 360 / count
            voltages.append(
                settings["in_tune"] * kv * np.exp(1j * np.deg2rad(settings["angle"] - turn * np.arange(count)))
            )
        return np.asarray(np.concatenate(voltages) / self.base_kv[len(self.survey.node_bus) :])

    @cached_property
    def no_load_pu(self) -> ComplexArray:
        """(conductor,)."""
        matrix, count = self._matrices[0][self.node][:, self.node], len(self.node) - len(self._source_pu)
        try:
            return np.asarray(splu(matrix[:count, :count].tocsc()).solve(-matrix[:count, count:] @ self._source_pu))
        except RuntimeError:
            raise InputError(
                "has a part whose voltage to ground nothing decides; ground it, or keep ppm_antifloat"
            ) from None

    def _grounded(self) -> BoolArray:
        """(bus,) whether a winding, a source or a reactor ties the bus's galvanic island to ground."""
        bus, count = np.append(self.survey.node_bus, -1), len(self.survey.buses)
        series = [bus[one.nodes[one.nodes >= 0]] for one in self.branches if one.kind != "transformer"]
        ends = np.array([(at[0], at[-1]) for at in series if len(at)], dtype=np.int64).reshape(-1, 2).T
        island = connected_components(
            sparse.csr_matrix((np.ones(ends.shape[1]), ends), (count, count)), directed=False
        )[1]
        grounded = np.zeros(count, dtype=bool)
        for one in [*self._sources, *self.branches]:
            if one.kind != "capacitor" and (one.kind != "line" or (one.nodes < 0).any()):
                siemens, of = self.scaled(one), np.where(one.nodes >= 0, island[bus[one.nodes]], -1)
                for part in set(of.tolist()) - {-1}:
                    inside = siemens[of == part][:, of == part]
                    grounded[part] |= abs(inside.sum()) > _GROUNDING * np.abs(inside).max()
                    if one.kind == "vsource":  # a script that makes it stiff often leaves the zero sequence as it was
                        grounded[part] |= abs(inside.sum()) * self.base_kv[one.nodes.max()] ** 2 > _GROUND_FAULT_MVA
        return np.asarray(grounded[island])

    def rated_terminals(self, element: Element) -> tuple[list[int], FloatArray]:
        """The conductors that are judged, and their rated amps: as in OpenDSS, a line's are those of its first end."""
        pairs = []
        if element.kind == "line" and element.settings["amps"] > 0:
            pairs = [(conductor, element.settings["amps"]) for conductor in range(element.phases)]
        for number, winding in enumerate(element.settings.get("windings", ()), 1):
            amps = winding["kva"] / element.phases / (winding["kv"] / (np.sqrt(3) if element.phases > 1 else 1))
            ends = element.terminal(number)
            reversed_ = element.phases == 1 and element.nodes[ends[0]] < 0
            pairs += [(conductor, amps) for conductor in (ends[1:] if reversed_ else ends[: element.phases])]
        pairs = [
            (conductor, amps) for conductor, amps in pairs if amps > 0 and self.junction[element.nodes[conductor]] >= 0
        ]
        return [conductor for conductor, _ in pairs], np.array([amps for _, amps in pairs])

    @cached_property
    def rated(self) -> list[tuple[Element, list[int], FloatArray]]:
        found = ((one, *self.rated_terminals(one)) for one in self.branches)
        return [(one, conductors, amps) for one, conductors, amps in found if conductors]

    def _ratings(self) -> Ratings:
        rated, none = self.rated, np.zeros(0, dtype=np.int64)
        amps = np.concatenate([np.zeros(0), *(amps for _, _, amps in rated)])
        at = np.concatenate([none, *(one.nodes[conductors] for one, conductors, _ in rated)])
        widths = [len(one.nodes) for one, conductors, _ in rated for _ in conductors]
        row = np.repeat(np.arange(len(at)), np.array(widths, dtype=np.int64))
        node = np.concatenate([none, *(np.tile(one.nodes, len(conductors)) for one, conductors, _ in rated)])
        weight = np.concatenate([none, *(self.scaled(one)[conductors].ravel() for one, conductors, _ in rated)])
        weight, kept = weight * 1e3 * self.base_kv[node] / amps[row], (self.junction[node] >= 0) & (weight != 0)
        own = [
            100.0 if one.kind == "line" else 100 * one.settings["normhkva"] / one.settings["windings"][0]["kva"]
            for one, _, _ in rated
        ]
        return Ratings(
            kind=tuple("line" if one.kind == "line" else "trafo" for one, _, _ in rated),
            element=np.array([one.short_name for one, _, _ in rated], dtype=object),
            limit_percent=np.array([self.max_loading_percent or round(limit, 6) or 100.0 for limit in own]),
            branch=np.repeat(
                np.arange(len(rated)), np.array([len(conductors) for _, conductors, _ in rated], np.int64)
            ),
            junction=self.junction[at],
            per_mw=1e3 / self.base_kv[at] / amps,
            current=sparse.csr_matrix(
                (weight[kept], (row[kept], self.junction[node[kept]])), (len(at), len(self.node)), dtype=complex
            ),
        )

    @cached_property
    def admittance(self) -> Admittance:
        survey, count = self.survey, len(self.no_load_pu)
        bus, number = survey.node_bus[self.node[:count]], survey.node_number[self.node[:count]]
        is_phase = (number <= 3) & (np.abs(self.no_load_pu) > LIVE_PU)
        if not is_phase.any():
            raise InputError("has no live bus; check its source's voltage and frequency, and its voltage bases")
        matrix, own = (sparse.csr_matrix(whole[self.node][:, self.node]) for whole in self._matrices)
        return Admittance(
            matrix=matrix,
            conductors=Conductors(
                np.array(survey.buses, dtype=object)[bus], number, np.arange(count), is_phase, self._grounded()[bus]
            ),
            sources=np.arange(count, len(self.node)),
            source_pu=self._source_pu,
            ratings=self._ratings(),
            fixed_mva=np.zeros(len(self.node), dtype=complex),
            regulated=np.zeros(0, dtype=np.int64),
            regulated_pu=np.zeros(0),
            source_matrix=own,
        )
