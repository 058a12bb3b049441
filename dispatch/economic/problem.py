"""What a multi-period dispatch is given, and what it gives back. Arrays name their axes."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

import numpy as np

from ...core.arrays import FloatArray, IntArray
from ...grids.dc import DcGrid, Generators
from ..chance import EnergyMargins

Family: TypeAlias = Literal["line", "ramp", "margin", "final", "balance"]

START = -1  # in place of a step: the beginning, where storage is at its initial level


@dataclass(frozen=True)
class Problem:
    """Steps of dispatch. They usually form one chain, but `previous` can make several days, or branching horizons."""

    grid: DcGrid
    generators: Generators
    step_h: float
    demand_mw: FloatArray  # (step, bus) load less wind
    curtailable_mw: FloatArray | None = None  # (step, bus) wind that may be thrown away at no cost
    previous: IntArray | None = None  # (step,) the step before each, or START
    weight: FloatArray | None = None  # (step,) how often its cost counts
    returns: IntArray | None = None  # (pair, 2): the level after the first step equals that after the second, or START
    cost_factor: FloatArray | None = None  # (step, generator) multiplies the quadratic and linear costs
    start_mw: FloatArray | None = None  # (generator,) output before the beginning, from which ramps count
    level_cost: float = 0.0  # for each MWh short of full and each hour
    terminal_cost: float = 0.0  # for each MWh short of full after the last step
    margins: EnergyMargins | None = None  # (step,) kept by all the storage and the generators' reserves together
    reserve_cost: FloatArray | None = None  # (generator,) for each MW and hour, up or down; None holds no reserves
    penalties: Mapping[Family, float] = field(default_factory=dict)  # these limits may break, at this cost a MWh

    @property
    def steps(self) -> int:
        return len(self.demand_mw)

    def at(self, steps: IntArray) -> "Problem":
        """The same problem with the demand and wind of these steps only."""
        curtailable_mw = None if self.curtailable_mw is None else self.curtailable_mw[steps]
        return replace(self, demand_mw=self.demand_mw[steps], curtailable_mw=curtailable_mw)

    @property
    def before(self) -> IntArray:
        return np.arange(self.steps) - 1 if self.previous is None else self.previous

    @property
    def hours(self) -> FloatArray:
        """(step,) the hours of cost that each step stands for."""
        return self.step_h * (np.ones(self.steps) if self.weight is None else self.weight)


@dataclass(frozen=True)
class Candidates:
    """Storage whose size the dispatch chooses.

    A design is an array (battery, 3): the initial level in MWh, the room above it in MWh, and the power in MW.
    More of any of the three never hurts, which is what lets days be solved apart.
    """

    bus: IntArray  # (battery,) pandapower index
    charge_efficiency: float
    discharge_efficiency: float
    energy_cost: float  # for each MWh, over the time that the problem's weights add up to
    power_cost: float  # for each MW
    at_least: FloatArray | None = None  # a design
    budget: float | None = None  # the most to spend, which then does not count as a cost

    def __len__(self) -> int:
        return len(self.bus)

    @property
    def prices(self) -> FloatArray:
        """(3,) the cost of each part of a design."""
        return np.array([self.energy_cost, self.energy_cost, self.power_cost])


@dataclass(frozen=True)
class Dispatch:
    """The cheapest operation."""

    cost: float  # of generation, reserves, the storage's use and penalties; not of building it
    generation_mw: FloatArray  # (step, generator)
    up_mw: FloatArray  # (step, generator) reserves
    down_mw: FloatArray
    charge_mw: FloatArray  # (step, battery)
    discharge_mw: FloatArray
    energy_mwh: FloatArray  # (step, battery) at the step's end
    curtailed_mw: FloatArray  # (step,)
    flow_mw: FloatArray  # (step, branch)
    price: FloatArray  # (step, bus) of one more MWh of demand
    design: FloatArray  # (battery, 3) as in Candidates
    design_price: FloatArray  # (battery, 3) what the cost and investment gain as `at_least` rises
    budget_price: float  # what one more unit of budget saves
    excess: Mapping[Family, FloatArray]  # (step, element) how far each limit with a penalty is broken, with its sign

    @property
    def storage_mw(self) -> FloatArray:
        return self.charge_mw - self.discharge_mw

    @property
    def burnt_mw(self) -> FloatArray:
        """(step, battery) power charged and discharged at once, which a convex model uses to waste a surplus."""
        return np.minimum(self.charge_mw, self.discharge_mw)
