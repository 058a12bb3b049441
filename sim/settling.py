"""The one loop in which devices and the power flow come to agree."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ..core.arrays import BoolArray, FloatArray, IntArray
from ..devices.base import Conditions, DeviceBank, Response
from ..grids.circuit import Flows
from ..grids.judge import Judge
from ..grids.nodes import Demand

ROUNDS = 50
_PRECISION = 1e-9  # of a device's power


@dataclass(frozen=True)
class NodePowers:
    """Each has the axes (step, node)."""

    load_mw: FloatArray
    load_mvar: FloatArray  # net of what generators supply
    generation_mw: FloatArray  # after curtailment
    curtailed_mw: FloatArray
    storage_mw: FloatArray

    @property
    def net_mw(self) -> FloatArray:
        return self.load_mw - self.generation_mw + self.storage_mw


@dataclass(frozen=True)
class SolvedSteps:
    """Consecutive steps as the feeder saw them."""

    first_step: int
    flowed: NodePowers
    vm_pu: FloatArray  # (step, node)
    flows: Flows
    settled: BoolArray  # (step,) whether the devices came to rest

    def __len__(self) -> int:
        return len(self.settled)


def joined(parts: Sequence[Any]) -> Any:
    """`SolvedSteps` that follow each other, or any one field of them, as one."""
    first = parts[0]
    if len(parts) == 1 or first is None or isinstance(first, int):
        return first
    if isinstance(first, np.ndarray):
        return np.concatenate(parts)
    return replace(first, **{name: joined([getattr(part, name) for part in parts]) for name in vars(first)})


def demand_of(judge: Judge, powers: NodePowers, first_step: int = 0) -> Demand:
    nodes, step = judge.grid.nodes, first_step + np.arange(len(powers.load_mw))
    if not nodes.have_elements:
        return Demand(powers.net_mw, powers.load_mvar, step=step)
    element_mw = np.where(nodes.generates, -powers.generation_mw, powers.load_mw) * nodes.has_element
    return Demand(powers.net_mw, powers.load_mvar, element_mw, powers.load_mvar * nodes.has_element, step)


def settle(judge: Judge, banks: Sequence[DeviceBank], steps: slice, positions: IntArray) -> SolvedSteps:
    """Solve, let the devices answer, and repeat until they stand still; then commit them.

    A step whose answers stop shrinking is damped by half, again and again, so that a steep curve settles too.
    """
    count, rescued = steps.stop - steps.start, judge.rescued
    responses = [bank.respond(steps, None) for bank in banks]
    gain, last_change = np.ones((count, 1)), np.full(count, np.inf)
    for done in range(1, ROUNDS + 1):
        judge.rescued = rescued
        asked = _by_node(banks, responses, (count, len(judge.grid.nodes)))
        flows = judge.solve(demand_of(judge, asked, steps.start), positions)
        flowed = _as_flowed(judge, asked, flows)
        seen = Conditions(judge.node_vm_pu(flows), flowed.net_mw, flowed.load_mvar, flows.positions)
        answers = {
            n: bank.respond(steps, (responses[n], seen)) for n, bank in enumerate(banks) if bank.feedback != "none"
        }
        change = np.max([np.zeros(count), *(_change(responses[n], answer) for n, answer in answers.items())], axis=0)
        if not change.any() or done == ROUNDS:
            break
        gain[(change > 0.9 * last_change) & (done > 2)] /= 2
        last_change = change
        for n, answer in answers.items():
            responses[n] = _towards(responses[n], answer, gain)
        if count == 1 and any(bank.feedback == "stateful" for bank in banks):
            positions = flows.positions[0]
    for bank, response in zip(banks, responses, strict=True):
        bank.commit(steps, response, seen)
    return SolvedSteps(steps.start, flowed, seen.vm_pu, flows, change == 0)


def _by_node(banks: Sequence[DeviceBank], responses: Sequence[Response], shape: tuple[int, int]) -> NodePowers:
    totals: dict[str, FloatArray] = {}

    def add(name: str, node: IntArray, values: FloatArray | None) -> None:
        if values is None or not len(node):
            return
        if len(node) != shape[1] or (node != np.arange(len(node))).any():
            values, by_device = np.zeros(shape), values
            np.add.at(values.T, node, by_device.T)
        totals[name] = totals[name] + values if name in totals else values

    for bank, response in zip(banks, responses, strict=True):
        add(f"{bank.role}_mw", bank.node, response.p_mw)
        add("curtailed_mw", bank.node, response.withheld_mw)
        if response.q_mvar is not None:
            add("load_mvar", bank.node, -response.q_mvar if bank.role == "generation" else response.q_mvar)
    return NodePowers(
        **{field.name: totals[field.name] if field.name in totals else np.zeros(shape) for field in fields(NodePowers)}
    )


def _as_flowed(judge: Judge, asked: NodePowers, flows: Flows) -> NodePowers:
    """Where the power flow failed, what was asked stands."""
    if (drawn := judge.element_mva(flows)) is None:
        return asked
    nodes = judge.grid.nodes
    known = flows.converged[:, None] & nodes.has_element
    return replace(
        asked,
        load_mw=np.where(known & ~nodes.generates, drawn.real, asked.load_mw),
        load_mvar=np.where(known, drawn.imag, asked.load_mvar),
        generation_mw=np.where(known & nodes.generates, -drawn.real, asked.generation_mw),
    )


def _change(before: Response, after: Response) -> FloatArray:
    """(step,) the largest move of a device, or 0 if all are within the precision."""
    change = np.zeros(len(before.p_mw))
    for old, new in ((before.p_mw, after.p_mw), (before.q_mvar, after.q_mvar)):
        if new is not None:
            moved = np.abs(new if old is None else new - old)
            change = np.maximum(
                change, np.where(moved > _PRECISION * np.abs(new) + 1e-15, moved, 0).max(axis=1, initial=0)
            )
    return change


def _towards(before: Response, after: Response, gain: FloatArray) -> Response:
    def blend(old: FloatArray | None, new: FloatArray | None) -> Any:
        return None if new is None else new + (1 - gain) * ((0 if old is None else old) - new)

    blended = {name: blend(getattr(before, name), getattr(after, name)) for name in ("p_mw", "q_mvar", "withheld_mw")}
    # A damped response is no longer the answer to its basis.
    return Response(**blended, basis=None if after.basis is None else np.where(gain < 1, np.inf, after.basis))
