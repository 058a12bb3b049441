"""Newton's method split among control areas that exchange only border quantities (Baker, sections 2.3 and 6.2).

`negotiate` is one area's side of one solve. It yields what the area sends and is handed what the others sent, so the
same code runs in step here and over delayed links in `sim.areas`.
"""

from collections.abc import Generator, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

import numpy as np
from scipy import sparse

from ...core.arrays import BoolArray, FloatArray, IntArray
from ...core.errors import SolveError
from .grid import AcGrid
from .model import BORDER_KINDS, AreaOutlook, Model
from .newton import Iterate, Newton, NewtonSolution, Options

Method: TypeAlias = Literal["equivalent", "directions", "jacobi", "additional"]
Label: TypeAlias = tuple[str, int]  # one of BORDER_KINDS, and the name of a bus or of a branch end


def _nothing() -> IntArray:
    return np.zeros(0, np.int64)


@dataclass(frozen=True)
class Message:
    """All that one area ever tells another. A slot is a place in `Border`, at one step of the horizon."""

    slots: IntArray = field(default_factory=_nothing)
    values: FloatArray = field(default_factory=lambda: np.zeros(0))  # for each slot the quantity, or a step in it
    causes: IntArray = field(default_factory=_nothing)  # (block, cause) the slots on which those steps depend
    response: FloatArray = field(default_factory=lambda: np.zeros(0))  # (block, slot, cause)
    progress: tuple[float, ...] = ()  # the sender's largest residual, or its longest safe step lengths

    @property
    def size_bytes(self) -> int:
        """Eight for each number and for a header. The order of the slots is agreed beforehand."""
        return 8 * (1 + self.values.size + self.response.size + len(self.progress))


Post: TypeAlias = dict[int, Message]  # by receiver when sent, by sender when received
Negotiation: TypeAlias = Generator[Post, Post, NewtonSolution]


@dataclass(frozen=True)
class Border:
    """What all areas know: the quantities at the ends of tie lines, and which areas use each."""

    labels: tuple[Label, ...]
    users: tuple[frozenset[int], ...]  # (label,), without the owner
    areas: int


def _labelled(model: Model) -> dict[Label, IntArray]:
    """The unknowns (step,) of every quantity that could lie on a border."""
    names = dict.fromkeys(BORDER_KINDS, model.grid.buses.name)
    names["price_loading"] = model.grid.ends.name[model.rated]
    return {
        (kind, int(name)): unknowns
        for kind in BORDER_KINDS
        for name, unknowns in zip(names[kind], model.index[kind].T, strict=True)
    }


class Area:
    """One operator's model of its own part, and where the border lies in it."""

    def __init__(self, number: int, model: Model, border: Border) -> None:
        self.number, self.model, self.border = number, model, border
        self.peers = [peer for peer in range(border.areas) if peer != number]
        labelled, absent = _labelled(model), np.full(model.horizon, -1)
        self.unknown_of = np.array(
            [labelled.get(label, absent) for label in border.labels], np.int64
        ).ravel()  # (slot,)
        mine = (self.unknown_of >= 0) & model.owned[self.unknown_of]
        self.own_slots, self.foreign_slots = np.flatnonzero(mine), np.flatnonzero((self.unknown_of >= 0) & ~mine)
        self.foreign = self.unknown_of[self.foreign_slots]
        used = {peer: np.array([peer in users for users in border.users], bool) for peer in self.peers}
        self._slots_for = {peer: np.flatnonzero(mine & used[peer].repeat(model.horizon)) for peer in self.peers}
        column = np.full(model.size, -1)
        column[self.foreign] = np.arange(len(self.foreign))
        self._coupled = np.flatnonzero(model.free[model.rows] & (column[model.columns] >= 0))
        self._coupling_at = model.rows[self._coupled], column[model.columns[self._coupled]]

    def coupling(self, entries: FloatArray) -> sparse.coo_array:
        """(unknown, foreign): Baker's J_qm. It comes from the tie lines alone, so the area can form it itself."""
        return sparse.coo_array((entries[self._coupled], self._coupling_at), shape=(self.model.size, len(self.foreign)))

    def share(self, vector: FloatArray) -> Post:
        """Give each neighbour the entries of a vector at its own tie lines."""
        return {peer: Message(slots, vector[self.unknown_of[slots]]) for peer, slots in self._slots_for.items()}

    def gather(self, post: Post) -> FloatArray:
        """(foreign,) what the neighbours shared."""
        values = np.zeros(len(self.unknown_of))
        for message in post.values():
            values[message.slots] = message.values
        return values[self.foreign_slots]

    def announce(self, *progress: float) -> Post:
        return dict.fromkeys(self.peers, Message(progress=progress))


def split(grid: AcGrid, area_of: IntArray, horizon: int, schedules: BoolArray | None = None) -> list[Area]:
    """Hand each area its part. `area_of` (bus,) counts from 0. Only a grid that stays whole can have `schedules`."""
    models = [Model(grid.part(area_of == number), horizon, schedules) for number in range(area_of.max() + 1)]
    users: dict[Label, set[int]] = {}
    for number, model in enumerate(models):
        for label, unknowns in _labelled(model).items():
            if not model.owned[unknowns[0]]:
                users.setdefault(label, set()).add(number)
    border = Border(tuple(users), tuple(map(frozenset, users.values())), len(models))
    return [Area(number, model, border) for number, model in enumerate(models)]


def negotiate(area: Area, outlook: AreaOutlook, method: Method, options: Options, start: Iterate | None) -> Negotiation:
    """Solve together with the other areas. All reach the same verdict at the same iteration."""
    newton = Newton(area.model, outlook, options, start)
    newton.unknowns[area.foreign] = area.gather((yield area.share(newton.unknowns)))
    iterate = _by_equivalents(area, newton) if method == "equivalent" else _by_directions(area, newton, method)
    return (yield from iterate)


def _linearise(newton: Newton) -> float:
    """The area's largest residual; infinite if it cannot go on, which stops the others too."""
    residual = newton.linearise()
    try:
        newton.factorise()
    except SolveError:
        return np.inf
    return residual if np.isfinite(residual) else np.inf


def _worst(residual: float, post: Post) -> float:
    return max([residual, *(message.progress[0] for message in post.values())])


def _advance(area: Area, newton: Newton, step: FloatArray) -> Generator[Post, Post, None]:
    """Take a step of a length that all areas share."""
    step_s, step_m = newton.complete(step)
    lengths = newton.lengths(step_s, step_m)
    if newton.options.damping is None:
        post = yield area.announce(*lengths)
        lengths = np.min([lengths, *(message.progress for message in post.values())], axis=0)
    newton.advance(step, step_s, step_m, *lengths)


def _by_equivalents(area: Area, newton: Newton) -> Negotiation:
    """Each area sends its step at the border and how that step responds to the others' steps there.

    This keeps the term that Baker drops from (6.15) to reach (6.17), for any number of areas. The steps are then
    those of the centralised method, whatever the spectral radius.
    """
    # Only batteries tie steps together. Without them each step is a block, and one solve serves all blocks.
    blocks = 1 if len(area.model.grid.batteries) else area.model.horizon
    own_slots, causes = (slots.reshape(-1, blocks).T for slots in (area.own_slots, area.foreign_slots))
    own, slots = area.unknown_of[own_slots], len(area.unknown_of)
    over_blocks = sparse.csr_array(np.repeat(np.eye(causes.shape[1]), blocks, axis=0))
    while True:
        residual = _linearise(newton)
        mine = Message(progress=(residual,))
        if np.isfinite(residual):
            alone = newton.solve(newton.right_side)
            response = newton.solve((-area.coupling(newton.entries) @ over_blocks).toarray())
            mine = Message(own_slots, alone[own], causes, response[own], (residual,))
        post = yield dict.fromkeys(area.peers, mine)
        if (solution := newton.conclude(_worst(residual, post))) is not None:
            return solution
        matrix, right_side = np.eye(slots), np.zeros(slots)
        for message in (mine, *post.values()):
            right_side[message.slots] = message.values
            matrix[message.slots[:, :, None], message.causes[:, None, :]] = -message.response
        try:
            border_step = np.linalg.solve(matrix, right_side)
        except np.linalg.LinAlgError:  # the same matrix in every area, so all stop
            return newton.give_up()
        step = alone + (response.reshape(blocks, len(alone) // blocks, -1) @ border_step[causes][:, :, None]).ravel()
        step[area.foreign] = border_step[area.foreign_slots]
        yield from _advance(area, newton, step)


def _by_directions(area: Area, newton: Newton, method: Method) -> Negotiation:
    """Approximate Newton directions (2.12), with the Jacobi update (6.11) or the additional term (6.19) if asked."""
    expected = np.zeros(len(area.foreign))  # the neighbours' step, as far as the method allows for it
    while True:
        residual = _linearise(newton)
        stuck = np.zeros(area.model.size)
        if method == "additional":
            expected = area.gather((yield area.share(newton.solve(newton.right_side) if residual < np.inf else stuck)))
        right_side = newton.right_side - area.coupling(newton.entries) @ expected
        before = newton.point
        yield from _advance(area, newton, newton.solve(right_side) if residual < np.inf else stuck)
        post = yield {peer: replace(sent, progress=(residual,)) for peer, sent in area.share(newton.unknowns).items()}
        if (solution := newton.conclude(_worst(residual, post))) is not None:
            return replace(solution, point=before)  # the residuals belong to the point before this step
        newton.unknowns[area.foreign] = area.gather(post)
        if method == "jacobi":
            expected = (newton.unknowns - before.unknowns)[area.foreign]


@dataclass(frozen=True)
class Agreement:
    """The outcome of one solve in every area, and the traffic that it took."""

    solutions: list[NewtonSolution]  # (area,)
    rounds: int
    messages: int
    size_bytes: int


def solve_in_step(negotiations: Sequence[Negotiation]) -> Agreement:
    """Run the areas' negotiations over links that neither delay nor lose."""
    sent = [next(negotiation) for negotiation in negotiations]
    solutions: list[NewtonSolution] = []
    rounds = messages = size_bytes = 0
    while not solutions:
        rounds += 1
        messages += sum(map(len, sent))
        size_bytes += sum(message.size_bytes for post in sent for message in post.values())
        received = [{peer: post[area] for peer, post in enumerate(sent) if area in post} for area in range(len(sent))]
        for area, negotiation in enumerate(negotiations):
            try:
                sent[area] = negotiation.send(received[area])
            except StopIteration as end:
                solutions.append(end.value)
    return Agreement(solutions, rounds, messages, size_bytes)


def local_outlook(outlook: AreaOutlook, grid: AcGrid, area_of: IntArray, area: Area) -> AreaOutlook:
    """The part of a whole grid's outlook that an area knows."""
    owned = area_of == area.number
    demand = np.zeros((len(outlook.demand), len(area.model.grid.buses.name)), complex)
    demand[:, area.model.grid.buses.owned] = outlook.demand[:, owned]
    return AreaOutlook(demand, outlook.energy_mwh[owned[grid.battery_at]], outlook.export)


def owners(model: Model, area_of: IntArray) -> IntArray:
    """(unknown,) the area to which each unknown of a whole grid belongs."""
    grid, owner = model.grid, np.zeros(model.size, np.int64)
    for kinds, at in (
        (("angle", "voltage", "price_p", "price_q"), np.arange(len(area_of))),
        (("p", "q"), grid.generators.at),
        (("charge", "discharge", "energy", "price_energy"), grid.battery_at),
        (("loading", "price_loading"), grid.ends.near[model.rated]),
    ):
        for kind in kinds:
            owner[model.index[kind]] = area_of[at]
    return owner


def join(model: Model, area_of: IntArray, areas: Sequence[Area], solutions: Sequence[NewtonSolution]) -> FloatArray:
    """The areas' own unknowns as those of the whole grid's `model`."""
    owner, unknowns = owners(model, area_of), np.zeros(model.size)
    for area, solution in zip(areas, solutions, strict=True):
        unknowns[owner == area.number] = solution.point.unknowns[area.model.owned]
    return unknowns
