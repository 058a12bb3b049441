"""The batteries that keep a distribution feeder within its limits at least net cost, given perfect foresight.

A linear program over every step chooses sizes and schedules. Limits join it as AC power flow finds them broken, and
buses join it as its nodal prices show that a battery there would pay, so it stays small on a large feeder.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import BoolArray, FloatArray, IntArray
from ..core.battery import Batteries
from ..core.errors import SolveError
from ..dispatch.economic.program import DispatchProgram, Term
from ..grids.model import Grid
from .feeder_limits import Breach, LimitTangents

_MOST_ROUNDS = 60
_MOST_FAILURES = 8
_PENALTY = 1000.0  # times the cost of the storage that could mend a limit from the best place
_PRICED_STEPS = 30_000  # buses × steps in the program that looks for a further site
_WORTH = 0.005  # of the capital cost, that a further site must gain
_SMALL = 0.1  # of all the storage


@dataclass(frozen=True)
class FeederProblem:
    """Net cost is capital and wear less arbitrage. Network losses are not priced."""

    grid: Grid  # with the limits to keep
    step_h: float
    price: FloatArray  # (step,)
    p_mw: FloatArray  # (step, node) net load
    q_mvar: FloatArray
    standing: Batteries  # at every bus that has a battery or may get one; most have no size
    allowed: BoolArray  # (battery,) may be built or enlarged
    energy_cost: float  # of a MWh, over these steps
    power_cost: float
    initial_soc: float  # of new capacity, which must end at least as full
    most_mwh: float  # of new capacity in all
    most_mw: float
    max_sites: int | None = None


@dataclass(frozen=True)
class FeederDesign:
    energy_mwh: FloatArray  # (battery,) to add
    power_mw: FloatArray
    schedule_mw: FloatArray  # (step, battery)
    net_cost: float
    relaxed_cost: float  # before any site was closed, and with charging and discharging at once
    breach: Breach | None  # the worst limit that no allowed storage could keep


def design_feeder(problem: FeederProblem) -> FeederDesign:
    search = _Search(problem)
    plan = search.explore()
    relaxed_cost = plan.net_cost
    if not search.rows.worst:
        plan = search.thin_out(plan)
    while not search.rows.worst and search.close_directions(plan):
        plan = search.settle()
    return FeederDesign(
        plan.energy_mwh, plan.power_mw, plan.schedule_mw, plan.net_cost, relaxed_cost, search.rows.worst
    )


@dataclass(frozen=True)
class _Plan:
    energy_mwh: FloatArray  # (battery,)
    power_mw: FloatArray
    schedule_mw: FloatArray  # (step, battery)
    both_mw: FloatArray  # (step, battery) charged and discharged at once
    net_cost: float
    capital: float
    congestion: FloatArray  # (step, battery) what the limits add to the cost of charging a MW
    scarcity: FloatArray  # (2,) what the caps add to the cost of a MWh and of a MW
    shortfall_mw: float  # by which the rows are broken, in all


class _Fleet:
    """Some of the batteries as variables of a program, paying `cost` (step, battery) for each MW that they charge."""

    def __init__(
        self,
        program: DispatchProgram,
        problem: FeederProblem,
        places: IntArray,
        cost: FloatArray,
        most_mwh: FloatArray | float,
        direction: FloatArray,
    ) -> None:
        fleet, soc = problem.standing.take(places), problem.initial_soc
        shape, wear = cost.shape, problem.step_h * fleet.wear_cost_per_mwh
        self.costs = cost + wear, wear - cost
        self.charge, self.discharge = (
            program.variables(shape, upper=np.where(sign * direction < 0, 0.0, np.inf), linear=linear)
            for sign, linear in zip((1, -1), self.costs, strict=True)
        )
        level = program.variables(shape)
        self.energy = program.variables((len(places),), upper=most_mwh, linear=problem.energy_cost)
        self.power = program.variables((len(places),), linear=problem.power_cost)
        kept, inflow_h = fleet.decay(problem.step_h)
        first = (np.arange(len(cost)) == 0)[:, None] * kept
        balance: list[Term] = [
            (1.0, level),
            (first - kept, np.roll(level, 1, axis=0)),
            (-first * soc, self.energy),
            (-inflow_h * fleet.charge_efficiency, self.charge),
            (inflow_h / fleet.discharge_efficiency, self.discharge),
        ]
        program.constrain(shape, balance, first * fleet.initial_mwh, first * fleet.initial_mwh)
        program.constrain(shape, [(1.0, level), (-1.0, self.energy)], -np.inf, fleet.capacity_mwh)
        program.constrain(
            shape, [(1.0, self.charge), (1.0, self.discharge), (-1.0, self.power)], -np.inf, fleet.max_p_mw
        )
        program.constrain((len(places),), [(1.0, level[-1]), (-soc, self.energy)], 0.0, np.inf)
        # More power than fills new capacity in one step could only serve to waste energy.
        filling: list[tuple[float | FloatArray, IntArray]] = [
            (problem.step_h * fleet.charge_efficiency, self.power),
            (-1.0, self.energy),
        ]
        program.constrain((len(places),), filling, -np.inf, fleet.capacity_mwh * (np.asarray(most_mwh) > 0))
        self.prices = problem.energy_cost, problem.power_cost

    def capital(self, values: FloatArray) -> FloatArray:
        return np.asarray(self.prices[0] * values[self.energy] + self.prices[1] * values[self.power])

    def net_cost(self, values: FloatArray) -> FloatArray:
        """(battery,)."""
        trade = self.costs[0] * values[self.charge] + self.costs[1] * values[self.discharge]
        return np.asarray(trade.sum(axis=0) + self.capital(values))


class _Search:
    def __init__(self, problem: FeederProblem) -> None:
        self.problem = problem
        nodes = np.searchsorted(problem.grid.node_bus, problem.standing.bus)
        self.rows = LimitTangents(problem.grid, problem.p_mw, problem.q_mvar, nodes)
        self.direction = np.zeros((len(problem.price), len(nodes)))  # 1 may only charge, and −1 only discharge
        self.standing = problem.standing.capacity_mwh > 0
        self.sites = self.standing & problem.allowed
        self.rows.correct(np.zeros_like(self.direction))

    def settle(self, patience: int = _MOST_FAILURES) -> _Plan:
        """Solve until AC power flow agrees with the rows, or both have found a limit broken that many times running."""
        failures = 0
        for _ in range(_MOST_ROUNDS):
            plan = self._solve()
            agreed = self.rows.correct(plan.schedule_mw)
            failures = failures + 1 if plan.shortfall_mw and self.rows.worst else 0
            if agreed or failures >= patience:
                return plan
        raise SolveError("the design and AC power flow did not come to agree; lower design.max_power_mw")

    def explore(self) -> _Plan:
        """Open sites one by one, until the last gained too little, or the last three brought the limits no nearer."""
        plans = [self.settle(3)]
        while True:
            if breach := self._beyond_help():
                self.rows.worst = breach
                return plans[-1]
            if not self._add_site(plans[-1]):
                break
            plans.append(self.settle(3))
            before, now = plans[-2:]
            if not (before.shortfall_mw or now.shortfall_mw) and before.net_cost - now.net_cost < _WORTH * now.capital:
                break
            if len(plans) > 4 and now.shortfall_mw > 0.99 * plans[-4].shortfall_mw > 0:
                break
        return self.settle() if self.rows.worst else plans[-1]

    def _beyond_help(self) -> Breach | None:
        """A broken limit that no battery can move, or only by discharging in the first step, when all are empty."""
        problem, rows = self.problem, self.rows
        empty = not (problem.initial_soc or problem.standing.initial_mwh.any())
        helpful = np.where((empty & (rows.step == 0))[:, None], -rows.slopes, np.abs(rows.slopes))
        stuck = helpful[:, problem.allowed | self.standing].max(axis=1, initial=0.0) < 1e-6
        lost = np.flatnonzero(stuck & (rows.room_mw < 0))
        return rows.breach(rows.step[lost[0]], rows.limit[lost[0]]) if rows.worst and len(lost) else None

    def thin_out(self, plan: _Plan) -> _Plan:
        """Close small sites that gain too little and, while there are too many, the smallest that can be spared."""
        most, dearest = self.problem.max_sites or len(self.sites), plan.net_cost + _WORTH * plan.capital
        while True:
            size = plan.energy_mwh + plan.power_mw * self.problem.step_h
            self.sites &= size > 0
            crowded = self.sites.sum() > most
            spare = self.sites & (crowded | (size < _SMALL * size.sum()))
            for place in np.flatnonzero(spare)[np.argsort(size[spare])][: None if crowded else 2]:
                self.sites[place] = False
                trial = self.settle(3)
                self.sites[place] = self.rows.worst is not None or (not crowded and trial.net_cost > dearest)
                if not self.sites[place]:
                    break
            else:
                if not crowded:
                    return self.settle() if spare.any() else plan
                trial = self._merge(size)
                if self.rows.worst:
                    return trial
            plan = trial

    def _merge(self, size: FloatArray) -> _Plan:
        """No site can go, so close the two smallest and open the bus that best stands in for both."""
        self.sites[np.flatnonzero(self.sites)[np.argsort(size[self.sites])[:2]]] = False
        self._add_site(self.settle(3))
        return self.settle()

    def close_directions(self, plan: _Plan) -> bool:
        """A battery has one signed power. In steps where a plan wastes energy, leave each only its net direction."""
        fleet = self.problem.standing
        noise_mw = 1e-4 * (plan.power_mw + fleet.max_p_mw).max(initial=0.0)
        lossy = fleet.charge_efficiency * fleet.discharge_efficiency < 1
        closing = ((plan.both_mw > noise_mw) & lossy).any(axis=1, keepdims=True) & (self.direction == 0)
        self.direction[closing] = np.where(plan.schedule_mw < -noise_mw, -1.0, 1.0)[closing]
        return bool(closing.any())

    def _solve(self) -> _Plan:
        problem, rows, program = self.problem, self.rows, DispatchProgram()
        places = np.flatnonzero(self.sites | self.standing)
        cost = np.outer(problem.price * problem.step_h, np.ones(len(places)))
        most_mwh = np.where(self.sites[places], np.inf, 0.0)
        fleet = _Fleet(program, problem, places, cost, most_mwh, self.direction[:, places])
        dearest = problem.power_cost + problem.step_h * (problem.energy_cost + np.abs(problem.price).max())
        # Tangents share a slack, so that a limit does not weigh more for having more of them.
        pairs, pair = np.unique(rows.limit * len(cost) + rows.step, return_inverse=True)
        slack = program.variables(pairs.shape, linear=_PENALTY * dearest)
        slopes = rows.slopes[:, places]
        terms: list[Term] = [(slopes, fleet.charge[rows.step]), (-slopes, fleet.discharge[rows.step])]
        terms.append((-1.0, slack[pair]))
        limits = program.constrain(rows.step.shape, terms, -np.inf, rows.room_mw)
        most = np.array([problem.most_mwh, problem.most_mw])
        caps = program.constrain((2,), [(1.0, np.stack([fleet.energy, fleet.power]))], -np.inf, most)
        solution = program.solve()

        def spread(values: FloatArray) -> FloatArray:
            full = np.zeros((*values.shape[:-1], len(self.sites)))
            full[..., places] = values
            return full

        values, congestion = solution.values, np.zeros_like(self.direction)
        np.add.at(congestion, rows.step, -solution.row_price[limits, None] * rows.slopes)
        noise = 1e-6 * np.abs(problem.p_mw).sum(axis=1).max()
        energy, power = (spread(values[part] * (values[part] > noise)) for part in (fleet.energy, fleet.power))
        charge, discharge = spread(values[fleet.charge]), spread(values[fleet.discharge])
        both_mw = np.minimum(charge, discharge) * (np.minimum(charge, discharge) > noise)
        net_cost, scarcity = float(fleet.net_cost(values).sum()), -solution.row_price[caps]
        return _Plan(
            energy,
            power,
            charge - discharge,
            both_mw,
            net_cost,
            float(fleet.capital(values).sum()),
            congestion,
            scarcity,
            float(values[slack] @ (values[slack] > noise)),
        )

    def _add_site(self, plan: _Plan) -> bool:
        """Open the bus at which a MWh of storage would gain most at the plan's nodal prices, if it gains at all."""
        energy_cost, power_cost = np.add(plan.scarcity, (self.problem.energy_cost, self.problem.power_cost))
        problem, program = replace(self.problem, energy_cost=energy_cost, power_cost=power_cost), DispatchProgram()
        places = np.flatnonzero(problem.allowed & ~self.sites)
        _, distinct = np.unique(plan.congestion[:, places].round(4), axis=1, return_index=True)
        places = places[np.sort(distinct)]
        ranks = np.argsort(-np.abs(plan.congestion[:, places]).sum(axis=0), kind="stable")
        places = places[ranks[: max(_PRICED_STEPS // len(problem.price), 8)]]
        if not len(places):
            return False
        cost = problem.price[:, None] * problem.step_h + plan.congestion[:, places]
        fleet = _Fleet(program, problem, places, cost, 1.0, np.zeros_like(cost))
        values = program.solve().values
        gain = -fleet.net_cost(values)
        if gain.max() <= _WORTH * energy_cost:
            return False
        self.sites[places[gain.argmax()]] = True
        return True
