"""The batteries' process."""

import simpy

from ..core.timeaxis import TimeAxis
from ..devices.battery import BatteryBank
from .clock import Moment, Process, Stage


def run_batteries(env: simpy.Environment, axis: TimeAxis, bank: BatteryBank) -> Process:
    """Bring the batteries to the end of each step, before anything at that instant asks for the step's power flow."""
    for step in range(1, axis.steps + 1):
        yield Moment(env, step * axis.step_s, Stage.METER)
        bank.advance(env.now)
