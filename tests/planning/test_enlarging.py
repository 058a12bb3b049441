import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridlag.planning.enlarging import DesignVerdict, Enlargements, climb

LADDER = Enlargements(np.array([1.0, 0.0]), np.array([1.0, 1.0]), 1.5, 4.0)


@given(st.floats(0, 7.99))
def test_the_design_found_passes_and_is_near_the_least_that_does(needed):
    found = LADDER.at(
        climb(LADDER, lambda sizes: DesignVerdict.PASSED if sizes.sum() >= needed else DesignVerdict.FAILED, 6)
    ).sum()
    assert needed <= found <= max(needed, 1) * 1.02


@pytest.mark.parametrize(
    ("ladder", "totals"),
    [
        (LADDER, [1, 2, 3, 4.5, 6.75, 8]),
        (Enlargements(np.ones(1), np.ones(1), 2.0, 4.0), [1, 2, 4]),
        (Enlargements(np.ones(1), np.ones(1), 2.0, 1.0), [1]),
        (Enlargements(np.zeros(1), np.zeros(1), 2.0, 4.0), [0]),
    ],
)
def test_the_search_tries_each_design_once_and_then_gives_up(ladder, totals):
    tried = []
    assert climb(ladder, lambda sizes: tried.append(sizes.sum()) or DesignVerdict.FAILED, 2) is None
    assert tried == pytest.approx(totals)


def test_the_search_stops_where_growth_is_futile():
    tried = []
    assert climb(LADDER, lambda sizes: tried.append(sizes) or DesignVerdict.FUTILE, 2) is None
    assert len(tried) == 1
