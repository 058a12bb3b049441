import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridlag.grids.admittance import Conductors
from gridlag.grids.limits import voltage_checks

ROTATION = np.exp(-2j * np.pi / 3 * np.arange(3))


def checks_of(rest, *, grounded):
    live = np.ones(3, dtype=bool)
    conductors = Conductors(np.zeros(3, dtype=np.int64), np.arange(1, 4), np.arange(3), live, live & grounded)
    return voltage_checks(conductors, rest, np.full(3, 0.95), np.full(3, 1.05), 2.0)


@given(st.floats(0, 0.2), st.floats(0, 7), st.floats(0, 0.3), st.booleans())
def test_unbalance_is_negative_over_positive_sequence_in_either_rotation(negative, angle, zero, reverse):
    rest = ROTATION.conj() if reverse else ROTATION
    voltage = 1.02 * (rest + negative * np.exp(1j * angle) * rest.conj() + zero)
    assert checks_of(rest, grounded=True).unbalance_percent(voltage[None])[0, 0] == pytest.approx(
        100 * negative, abs=1e-9
    )


def test_a_shifted_neutral_counts_only_where_there_is_a_ground():
    voltage = ROTATION[None] + 0.2
    assert checks_of(ROTATION, grounded=False).vm_pu(voltage)[0] == pytest.approx([1, 1, 1])
    assert checks_of(ROTATION, grounded=True).vm_pu(voltage)[0] == pytest.approx([1.2, 0.84**0.5, 0.84**0.5])


def test_conductors_that_are_no_three_phase_set_have_no_unbalance():
    assert not len(checks_of(np.array([1, -1, 1], dtype=complex), grounded=True).three_phase)
