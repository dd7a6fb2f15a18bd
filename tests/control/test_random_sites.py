"""A sample of the random sites of `benchmarks/random_sites.py`: five of each kind."""

import pytest

from benchmarks.random_sites import breaches_of, described


@pytest.mark.parametrize("seed", range(25))
def test_a_random_site_passes(seed):
    assert [described(breach) for breach in breaches_of(seed)] == []
