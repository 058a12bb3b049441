from hypothesis import given, settings
from hypothesis import strategies as st

from gridlag.scenarios.hosting.search import PenetrationSearch


def search(passes, replicates, stride=10, top=100, **options):
    ladder = PenetrationSearch(replicates, stride, top, **options)
    while wanted := ladder.wanted():
        assert not ladder.passed.keys() & set(wanted)
        ladder.passed |= {place: passes(*place) for place in wanted}
    return ladder


@settings(max_examples=100)
@given(st.lists(st.integers(-1, 100), min_size=1, max_size=5), st.integers(1, 40), st.integers(0, 30), st.booleans())
def test_a_monotone_feeder_gives_its_weakest_replicates_limit(limits, stride, bottom, refine_all):
    ladder = search(lambda one, level: level <= limits[one], len(limits), stride, bottom=bottom, refine_all=refine_all)
    assert (ladder.hosted, ladder.passes_above) == (min(limits), [])
    for one, limit in enumerate(limits):
        assert ladder.last_pass(one) <= limit < ladder.first_failure(one)
        assert ladder.last_pass(one) == limit or not refine_all


@settings(max_examples=100)
@given(st.lists(st.sets(st.integers(0, 30), max_size=12), min_size=1, max_size=4), st.booleans())
def test_any_answer_passes_everywhere_fails_just_above_and_steps_over_no_scanned_failure(failures, refine_all):
    ladder = search(lambda one, level: level not in failures[one], len(failures), 5, 30, refine_all=refine_all)
    failing = set().union(*failures)
    assert ladder.hosted not in failing
    assert ladder.hosted + 1 in failing | {31}
    skipped = 0 if refine_all else 3  # less than half the scan's step
    assert not [level for level in ladder.scan if level in failing and level <= ladder.hosted - skipped]
    assert ladder.passes_above == [level for level in ladder.scan if level > ladder.hosted and level not in failing]


@given(st.lists(st.integers(0, 900), min_size=1, max_size=3), st.booleans())
def test_the_scan_goes_on_to_the_ceiling_only_while_nothing_fails(limits, refine_all):
    ladder = search(lambda one, level: level <= limits[one], len(limits), refine_all=refine_all, ceiling=700)
    assert ladder.hosted == min(*limits, 700)
    assert ladder.top <= max(100, 2 * min(limits))


def test_refining_only_the_weakest_takes_fewer_runs():
    limits = [57, 52, 55, 63, 58]
    every, weakest = (search(lambda one, level: level <= limits[one], 5, refine_all=flag) for flag in (True, False))
    assert len(weakest.passed) < len(every.passed)
