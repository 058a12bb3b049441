"""Multi-period economic dispatch with storage on DC power flow: the one model of dispatch and planning studies.

It is OPF-S of Chandy, Low, Topcu and Xu, A Simple Optimal Power Flow Model with Energy Storage, with the ramps,
efficiencies, sizes and reserves of Baker, Coordination of Resources across Areas, chapters 3 to 5.
"""

from collections.abc import Sequence

import numpy as np

from ...core.arrays import FloatArray, IntArray
from ...core.battery import Batteries
from .problem import START, Candidates, Dispatch, Family, Problem
from .program import DispatchProgram, Numbers, ProgramSolution, Term, UnboundedError

FEW_LIMITS = 4  # so many line limits are cheaper to include than to discover
OVERLOAD_MW = 1e-6

NO_STORAGE = Candidates(np.zeros(0, dtype=np.int64), 1.0, 1.0, 0.0, 0.0)


def dispatch(problem: Problem, storage: Batteries | Candidates = NO_STORAGE) -> Dispatch:
    """The cheapest operation of these batteries, or the cheapest size and operation of these candidates.

    A line's limit joins the program once a solution breaks it, since few ever bind. Raises InfeasibleError.
    """
    limit_mw = problem.grid.limit_mw
    rated = np.flatnonzero(np.isfinite(limit_mw))
    watched = rated if len(rated) <= FEW_LIMITS else rated[:0]
    while True:
        try:
            result = _Model(problem, storage, watched).solve()
        except UnboundedError:
            if len(watched) == len(rated):
                raise
            watched = rated
            continue
        broken = np.setdiff1d(np.flatnonzero((np.abs(result.flow_mw) > limit_mw + OVERLOAD_MW).any(axis=0)), watched)
        if not len(broken):
            return result
        watched = np.union1d(watched, broken)


def generation_cost(problem: Problem, generation_mw: FloatArray) -> FloatArray:
    """The cost of an hour at each step's outputs, (step,)."""
    units = problem.generators
    factor = 1.0 if problem.cost_factor is None else problem.cost_factor
    varying = factor * (units.cost_quadratic * generation_mw + units.cost_linear) * generation_mw
    return np.asarray((varying + units.cost_fixed).sum(axis=1))


class _Model:
    """The program of one problem. Its costs are divided by a typical step's hours, which keeps prices near 1 a MW."""

    def __init__(self, problem: Problem, storage: Batteries | Candidates, watched: IntArray) -> None:
        self.problem, self.storage, self.watched = problem, storage, watched
        self.program = DispatchProgram()
        self.unit_h = float(problem.hours.mean())
        self.weight = (problem.hours / self.unit_h)[:, None]
        self.slacks: list[tuple[Family, IntArray, IntArray, IntArray]] = []
        self._add_generators()
        if isinstance(storage, Batteries):
            self._add_batteries(storage)
        else:
            self._add_candidates(storage)
        self._add_margins()
        self._add_network()

    def _limit(
        self, family: Family, steps: IntArray, elements: IntArray, terms: Sequence[Term], lower: Numbers, upper: Numbers
    ) -> IntArray:
        """Rows (step, element), which may break if their family has a penalty."""
        shape = (len(steps), len(elements))
        if family in self.problem.penalties:
            per_h = 1 / self.problem.step_h if family in ("margin", "final") else 1.0  # these are in MWh already
            cost = self.problem.penalties[family] * per_h * self.weight[steps]
            slack = self.program.variables((2, *shape), linear=cost)
            self.slacks.append((family, steps, elements, slack))
            terms = [*terms, (-1.0, slack[0]), (1.0, slack[1])]
        return self.program.constrain(shape, terms, lower, upper)

    def _add_generators(self) -> None:
        problem, units, program = self.problem, self.problem.generators, self.program
        shape = (problem.steps, len(units))
        weight = self.weight * (1.0 if problem.cost_factor is None else problem.cost_factor)
        self.output = program.variables(
            shape, units.min_p_mw, units.max_p_mw, weight * units.cost_linear, weight * units.cost_quadratic
        )
        self.reserve = None
        if problem.reserve_cost is not None:
            up, down = self.reserve = program.variables((2, *shape), linear=self.weight * problem.reserve_cost)
            for sign, reserve, bound in ((1.0, up, units.max_p_mw), (-1.0, down, units.min_p_mw)):
                limited = np.flatnonzero(np.isfinite(bound))
                terms = [(sign, self.output[:, limited]), (1.0, reserve[:, limited])]
                program.constrain((problem.steps, len(limited)), terms, -np.inf, sign * bound[limited])
        self._add_ramps()

    def _add_ramps(self) -> None:
        problem, units = self.problem, self.problem.generators
        ramp_mw = units.ramp_mw_per_h * problem.step_h
        slow = np.flatnonzero(ramp_mw < units.max_p_mw - units.min_p_mw)
        first = problem.before == START
        steps = np.flatnonzero(~first | (problem.start_mw is not None))
        now, then = np.ix_(steps, slow), np.ix_(problem.before[steps], slow)
        follows = (~first[steps])[:, None].astype(float)
        from_mw = 0.0 if problem.start_mw is None else (1 - follows) * problem.start_mw[slow]
        lowest, highest = from_mw - ramp_mw[slow], from_mw + ramp_mw[slow]
        change: list[Term] = [(1.0, self.output[now]), (-follows, self.output[then])]
        if self.reserve is None:
            self._limit("ramp", steps, slow, change, lowest, highest)
            return
        up, down = self.reserve  # a unit must be able to swing from one end of its reserves to the other
        self._limit("ramp", steps, slow, [*change, (1.0, up[now]), (follows, down[then])], -np.inf, highest)
        self._limit("ramp", steps, slow, [*change, (-1.0, down[now]), (-follows, up[then])], lowest, np.inf)

    def _add_batteries(self, batteries: Batteries) -> None:
        problem, shape = self.problem, (self.problem.steps, len(batteries))
        wear = self.weight * batteries.wear_cost_per_mwh
        self.charge, self.discharge = self.program.variables((2, *shape), upper=batteries.max_p_mw, linear=wear)
        worth = problem.level_cost * self.weight
        worth[-1] += problem.terminal_cost / self.unit_h
        start_mwh = batteries.initial_mwh
        self.level = self.program.variables(shape, -start_mwh, batteries.capacity_mwh - start_mwh, -worth)
        kept, inflow_h = batteries.decay(problem.step_h)
        self._add_levels(kept, inflow_h, (kept - 1) * start_mwh)

    def _add_candidates(self, candidates: Candidates) -> None:
        program, shape = self.program, (self.problem.steps, len(candidates))
        self.charge, self.discharge = program.variables((2, *shape))
        self.level = program.variables(shape, -np.inf)
        lowest = 0.0 if candidates.at_least is None else candidates.at_least
        prices = candidates.prices / self.unit_h
        self.design = program.variables((len(candidates), 3), lowest, linear=prices * (candidates.budget is None))
        if candidates.budget is not None:
            spent = (np.tile(prices, len(candidates)), self.design.ravel())
            self.budget = program.constrain((), [spent], -np.inf, candidates.budget / self.unit_h)
        below, above, power = self.design.T
        uses = (
            (-1.0, self.level, below),
            (1.0, self.level, above),
            (1.0, self.charge, power),
            (1.0, self.discharge, power),
        )
        for sign, used, size in uses:
            program.constrain(shape, [(sign, used), (-1.0, size)], -np.inf, 0.0)
        self._add_levels(1.0, self.problem.step_h, 0.0)

    def _add_levels(self, kept: Numbers, inflow_h: Numbers, drift_mwh: Numbers) -> None:
        """Levels count from the initial one."""
        before, storage, level = self.problem.before, self.storage, self.level
        terms: list[Term] = [
            (1.0, level),
            (-kept * (before != START)[:, None], level[before]),
            (-inflow_h * storage.charge_efficiency, self.charge),
            (inflow_h / storage.discharge_efficiency, self.discharge),
        ]
        self.program.constrain(level.shape, terms, drift_mwh, drift_mwh)
        if self.problem.returns is not None:
            step, target = self.problem.returns.T
            terms = [(1.0, level[step]), (-1.0 * (target != START)[:, None], level[target])]
            self._limit("final", step, np.arange(len(storage)), terms, 0.0, 0.0)

    def _add_margins(self) -> None:
        margins, storage, step_h = self.problem.margins, self.storage, self.problem.step_h
        if margins is None:
            return
        for side, (sign, margin_mwh) in enumerate(((-1.0, margins.lower_mwh), (1.0, margins.upper_mwh))):
            terms: list[Term] = [(sign, self.level[:, None])]
            room_mwh = 0.0
            if isinstance(storage, Batteries):
                room_mwh = float(_design_of(storage)[:, side].sum())
            else:
                terms.append((-1.0, self.design[None, None, :, side]))
            if self.reserve is not None:  # a shortfall calls on upward reserves, and a surplus on downward ones
                terms.append((-step_h, self.reserve[side][:, None]))
            steps = np.arange(self.problem.steps)
            self._limit("margin", steps, np.array([side]), terms, -np.inf, room_mwh - margin_mwh[:, None])

    def _add_network(self) -> None:
        problem, grid = self.problem, self.problem.grid
        steps, islands = np.arange(problem.steps), np.arange(grid.island.max() + 1)
        at_generators, at_storage = grid.positions(problem.generators.bus), grid.positions(self.storage.bus)
        spare_mw = 0 * problem.demand_mw if problem.curtailable_mw is None else problem.curtailable_mw.clip(0)
        at_wind = np.flatnonzero(spare_mw.any(axis=0))
        self.curtailed = self.program.variables((problem.steps, len(at_wind)), upper=spare_mw[:, at_wind])
        self.places = np.concatenate([at_generators, at_storage, at_storage, at_wind])
        self.signs = np.repeat([1.0, -1.0], [len(at_generators) + len(at_storage), len(at_storage) + len(at_wind)])
        self.injectors = np.hstack([self.output, self.discharge, self.charge, self.curtailed])

        def injected(factors: FloatArray) -> list[Term]:
            return [(factors[:, self.places] * self.signs, self.injectors[:, None])]

        self.member = (grid.island == islands[:, None]).astype(float)
        needed_mw = problem.demand_mw @ self.member.T
        self.balance = self._limit("balance", steps, islands, injected(self.member), needed_mw, needed_mw)
        ptdf, limit_mw = grid.ptdf[self.watched], grid.limit_mw[self.watched]
        drawn_mw = problem.demand_mw @ ptdf.T - grid.loop_flow_mw[self.watched]
        self.lines = self._limit("line", steps, self.watched, injected(ptdf), drawn_mw - limit_mw, drawn_mw + limit_mw)

    def solve(self) -> Dispatch:
        problem, storage, grid = self.problem, self.storage, self.problem.grid
        solution = self.program.solve()
        values, row_price = solution.values, solution.row_price
        cost = solution.cost * self.unit_h + problem.hours.sum() * problem.generators.cost_fixed.sum()
        budget_price = 0.0
        if isinstance(storage, Batteries):
            design, design_price = _design_of(storage), np.zeros((len(storage), 3))
            cost += (problem.level_cost * problem.hours.sum() + problem.terminal_cost) * design[:, 1].sum()
        else:
            design, design_price = values[self.design].clip(0), solution.bound_price[self.design] * self.unit_h
            if storage.budget is None:
                cost -= (values[self.design] @ storage.prices).sum()
            else:
                budget_price = -float(row_price[self.budget])
        injection_mw = -problem.demand_mw
        np.add.at(injection_mw.T, self.places, (values[self.injectors] * self.signs).T)
        price = row_price[self.balance] @ self.member + row_price[self.lines] @ grid.ptdf[self.watched]
        up_mw, down_mw = np.zeros((2, *self.output.shape)) if self.reserve is None else values[self.reserve]
        charge_mw, discharge_mw = values[self.charge], values[self.discharge]
        # Without losses, charging and discharging at once costs nothing and means nothing.
        idle_mw = np.minimum(charge_mw, discharge_mw) * (storage.charge_efficiency * storage.discharge_efficiency == 1)
        return Dispatch(
            cost=float(cost),
            generation_mw=values[self.output],
            up_mw=up_mw,
            down_mw=down_mw,
            charge_mw=charge_mw - idle_mw,
            discharge_mw=discharge_mw - idle_mw,
            energy_mwh=values[self.level] + design[:, 0],
            curtailed_mw=values[self.curtailed].sum(axis=1),
            flow_mw=grid.flows_mw(injection_mw),
            price=price / self.weight,
            design=design,
            design_price=design_price,
            budget_price=budget_price,
            excess=self._excess(solution),
        )

    def _excess(self, solution: ProgramSolution) -> dict[Family, FloatArray]:
        problem = self.problem
        widths = {"line": len(problem.grid.branch), "ramp": len(problem.generators), "margin": 2}
        widths |= {"final": len(self.storage), "balance": len(self.member)}
        excess = {family: np.zeros((problem.steps, widths[family])) for family in problem.penalties}
        for family, steps, elements, slack in self.slacks:
            over, under = solution.values[slack]
            excess[family][np.ix_(steps, elements)] += over - under
        return excess


def _design_of(batteries: Batteries) -> FloatArray:
    return np.column_stack([batteries.initial_mwh, batteries.capacity_mwh - batteries.initial_mwh, batteries.max_p_mw])
