import numpy as np
import rainflow
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from ems.models.wear import damage_curve, rainflow_damage

CURVE = [(0.1, 40000), (0.3, 12000), (0.5, 7000), (0.8, 4000), (1.0, 3000)]


def damage(soc, curve=CURVE):
    return rainflow_damage(soc, *damage_curve(curve), [0.0] * len(soc))


@given(st.lists(st.one_of(st.floats(0, 1), st.sampled_from([0.1, 0.5, 1.0])), min_size=3, max_size=200))
def test_damage_equals_that_of_the_rainflow_package(soc):
    depths, damages = [0, *(depth for depth, _ in CURVE)], [0, *(1 / cycles for _, cycles in CURVE)]
    soc = [round(level, 6) for level in soc]
    expected = sum(count * np.interp(depth, depths, damages) for depth, count in rainflow.count_cycles(soc))
    assert damage(soc) == approx(expected, rel=1e-9, abs=1e-15)


def test_a_small_cycle_within_a_large_one():
    assert damage([1.0, 0.4, 0.7, 0.2, 1.0]) == approx(1 / 12000 + 1 / 4000)


def test_one_point_gives_damage_in_proportion_to_depth():
    assert damage([1.0, 0.0, 1.0], [(0.5, 1000)]) == approx(2 / 1000)
