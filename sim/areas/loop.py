"""Control areas as processes that have one step's time to agree on the next step's dispatch."""

from collections.abc import Generator
from dataclasses import dataclass, field, replace

import numpy as np
import simpy

from ...core.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from ...core.timeaxis import HOUR_S
from ...dispatch.areas.control import Operator, Setpoints, Source, joined_setpoints, setpoints
from ...dispatch.areas.decomposition import Area, Method, Negotiation, local_outlook, solve_in_step, split
from ...dispatch.areas.grid import AcGrid
from ...dispatch.areas.model import AreaOutlook, Model, ahead
from ...dispatch.areas.newton import NewtonSolution, Options, optimum
from ...dispatch.areas.plant import PowerSystem, State
from ..clock import Moment, Process, Stage
from ..comms import LinkSettings
from ..links import MessageLog
from .exchange import AreaMailbox, PostOffice


@dataclass(frozen=True)
class Coordination:
    """One run. With a single area it is centralised control, which `schedules` can hold to fixed exports."""

    grid: AcGrid
    area_of: IntArray  # (bus,)
    demand: ComplexArray  # (row, bus) in per unit; rows after the last step serve the horizon
    steps: int
    horizon: int
    method: Method = "equivalent"
    options: Options = field(default_factory=Options)
    links: LinkSettings = field(default_factory=LinkSettings)
    seed: int = 0
    primed: bool = False  # the areas begin with a plan, as in the middle of a day, and not from a power flow
    schedules: BoolArray | None = None  # (schedule, bus)
    export: FloatArray | None = None  # (row, schedule) in per unit


@dataclass(frozen=True)
class Decision:
    """What one area did about one step."""

    orders: Setpoints
    source: Source
    iterations: int | None  # None if the deadline came first
    elapsed_s: float

    @property
    def outcome(self) -> str:
        return "agreed" if self.source == "agreed" else "late" if self.iterations is None else "diverged"


@dataclass(frozen=True)
class AreaLog:
    states: list[State]  # (step,)
    decisions: list[list[Decision]]  # (step, area)
    messages: MessageLog
    channels: list[tuple[int, int]]  # the sender and the receiver of each


def operate(
    env: simpy.Environment, operator: Operator, mailbox: AreaMailbox, outlooks: simpy.Store, decisions: simpy.Store
) -> Process:
    """One area: read its own outlook, negotiate until the deadline, and give its orders."""
    step_s = operator.area.model.grid.step_h * HOUR_S
    step = 0
    while True:
        outlook = yield outlooks.get()
        assert isinstance(outlook, AreaOutlook)
        start_s, deadline = env.now, Moment(env, (step + 1) * step_s, Stage.LOCAL)
        mailbox.begin(step)
        solution = yield from _converse(operator.negotiate(outlook), mailbox, deadline)
        iterations = None if solution is None else solution.iterations
        decision = Decision(*operator.act(outlook, solution), iterations, env.now - start_s)
        yield deadline
        decisions.put(decision)
        step += 1


def _converse(
    negotiation: Negotiation, mailbox: AreaMailbox, deadline: simpy.Event
) -> Generator[simpy.Event, object, NewtonSolution | None]:
    post = next(negotiation)
    while (received := (yield from mailbox.exchange(post, deadline))) is not None:
        try:
            post = negotiation.send(received)
        except StopIteration as end:
            solution: NewtonSolution = end.value
            return solution
    return None


def coordinate(run: Coordination) -> AreaLog:
    """Simulate a run. Before it, the grid stands at the optimum of its first step with the batteries at rest."""
    grid, area_of = run.grid, run.area_of
    env, plant = simpy.Environment(), PowerSystem(grid)
    areas = split(grid, area_of, run.horizon, run.schedules)
    post_office = PostOffice(env, len(areas), run.links, run.seed)
    outlooks, decisions = ([simpy.Store(env) for _ in areas] for _ in range(2))
    in_force = _before(grid, run.demand[:1])
    operators = []
    for area, mailbox, inward, outward in zip(areas, post_office.mailboxes, outlooks, decisions, strict=True):
        owned = area_of == area.number
        demand = float(run.demand[0, owned].real.sum())
        operators.append(Operator(area, run.method, run.options, in_force.part(grid, owned), demand))
        env.process(operate(env, operators[-1], mailbox, inward, outward))

    def outlook_of(area: Area, step: int) -> AreaOutlook:
        export = None if run.export is None else ahead(run.export, step, run.horizon)
        whole = AreaOutlook(ahead(run.demand, step, run.horizon), plant.energy_mwh, export)
        return local_outlook(whole, grid, area_of, area)

    if run.primed:
        agreement = solve_in_step([operator.negotiate(outlook_of(operator.area, 0)) for operator in operators])
        for operator, solution in zip(operators, agreement.solutions, strict=True):
            operator.adopt(solution)
    states: list[State] = []
    made: list[list[Decision]] = []
    for step in range(run.steps):
        for area, inward in zip(areas, outlooks, strict=True):
            inward.put(outlook_of(area, step))
        answers = [outward.get() for outward in decisions]
        env.run(env.all_of(answers))
        made.append([answer.value for answer in answers if answer.value])
        orders = joined_setpoints(grid, area_of, [decision.orders for decision in made[-1]])
        states.append(plant.step(run.demand[step], orders))
    return AreaLog(states, made, post_office.link.log(), post_office.pairs)


def _before(grid: AcGrid, demand: ComplexArray) -> Setpoints:
    none = np.zeros(0, np.int64)
    model = Model(replace(grid, batteries=grid.batteries.take(none), battery_at=none), 1)
    point = optimum(model, AreaOutlook(demand, np.zeros(0)), "the first step")
    return replace(setpoints(model, point.unknowns), storage=np.zeros(len(grid.batteries)))
