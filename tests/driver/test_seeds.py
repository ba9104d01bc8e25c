import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from grsm_dist.driver.seeds import SEARCH, STREAMS, Seeds

KINDS = [SEARCH, "postreplicate", "confirmation", "kkt", "checkpoint"]


@given(st.integers(0, 2**64 - 1), st.integers(0, 10**8), st.sets(st.integers(0, STREAMS - 1), min_size=1, max_size=20))
def test_streams_of_all_kinds_get_different_seeds_that_any_simulator_accepts(study, macroreplicate, streams):
    seeds = [Seeds(study, macroreplicate).of(kind, stream) for kind in KINDS for stream in streams]
    assert len(set(seeds)) == len(seeds)
    assert all(1 <= seed <= 2**31 - 2 for seed in seeds)


def test_a_long_search_never_meets_a_seed_twice():
    # Drawn at random, this many seeds would hold about 20 repeats.
    seeds = Seeds(1, 0)
    assert len({seeds.of(SEARCH, stream) for stream in range(300_000)}) == 300_000


def test_seeds_look_uniform_and_unrelated_along_streams_and_macroreplicates():
    seeds = np.array([[Seeds(1, number).of(SEARCH, stream) for stream in range(50)] for number in range(200)]) / 2**31
    assert stats.kstest(seeds.ravel(), "uniform").pvalue > 0.001
    for first, second in [(seeds[:, :-1], seeds[:, 1:]), (seeds[:-1], seeds[1:])]:
        assert stats.pearsonr(first.ravel(), second.ravel()).pvalue > 0.001


def test_each_iteration_and_macroreplicate_has_its_own_random_numbers():
    draws = [Seeds(seed, number).for_method(step).random() for seed in (0, 1) for number in (0, 1) for step in (0, 1)]
    assert len({*draws, Seeds(0, 0).for_kkt().random()}) == 9
