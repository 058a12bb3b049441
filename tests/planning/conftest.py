import numpy as np
import pandas as pd
import pytest

from gridlag.dispatch.economic.problem import Problem
from gridlag.grids.dc import Generators, single_bus
from gridlag.planning.days import split_days


@pytest.fixture(scope="session")
def make_days():
    """Days from 1 March on one bus, for demands (day, step). A cheap slow unit has a dear quick one beside it."""

    def make(demand_mw, step_h=1.0, **changes):
        columns = {
            "min_p_mw": [0, 0],
            "max_p_mw": [100, 60],
            "ramp_mw_per_h": [25, np.inf],
            "cost_quadratic": [0.05, 0.6],
            "cost_linear": [10, 20],
            "cost_fixed": [3, 0],
        } | changes
        arrays = {key: np.array(values, dtype=float) for key, values in columns.items()}
        units = Generators(("slow", "quick"), np.zeros(2, dtype=np.int64), **arrays)
        problem = Problem(single_bus(), units, step_h, np.array(demand_mw, dtype=float).reshape(-1, 1))
        return split_days(problem, pd.date_range("2021-03-01", periods=len(demand_mw)))

    return make
