"""The searches on problems whose answers are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from ems.sizing.evolution import Search
from ems.sizing.search.archive import archived
from ems.sizing.search.epsilon_moea import admit
from ems.sizing.search.genes import Gene, Genome
from ems.sizing.search.genetic import fitness
from ems.sizing.search.nsga2 import survivors
from ems.sizing.search.population import Population, crowding, hypervolume, non_dominated, ranks
from ems.sizing.search.variation import polynomial_mutation, simulated_binary
from ems.sizing.search.weighted_sum import adaptive_weighted_sum

# Bhuiyan (2014), Table C.4: life-cycle cost in thousands of dollars, and renewable penetration in percent.
TABLE_C4 = np.column_stack(
    [
        [6693.8, 6710.8, 6772.4, 6918.5, 7008.9, 7195.7, 7223.5, 7363.1, 7382.2, 7627.4, 7683.1, 7939.0, 8660.6],
        [-55.14, -62.48, -66.89, -69.96, -71.58, -74.01, -74.28, -74.80, -77.40, -79.30, -79.35, -81.05, -82.69],
    ]
)


def scored(objectives, violation=None):
    objectives = np.array(objectives, dtype=float)
    violation = np.zeros(len(objectives)) if violation is None else np.array(violation, dtype=float)
    return Population(np.arange(len(objectives), dtype=float)[:, None], objectives, violation)


def finished(method, genome, evaluate, evaluations, size=40):
    *_, last = Search(method, genome, evaluate, genome.sample, size, seed=3).states(evaluations)
    return last


def test_the_plain_weighted_sum_finds_the_five_starred_points_of_table_c4():
    assert adaptive_weighted_sum(TABLE_C4, offset=1, weight_step=0.25).tolist() == [0, 2, 8, 11, 12]


@pytest.mark.parametrize(("offset", "count"), [(1e-9, 13), (0.01, 10)])
def test_the_adaptive_weighted_sum_recovers_table_c4(offset, count):
    assert len(adaptive_weighted_sum(TABLE_C4, offset, weight_step=0.25)) == count


@given(arrays(float, (30, 2), elements=st.integers(-20, 20)))
def test_the_adaptive_weighted_sum_finds_the_whole_front(points):
    beaten = [((points <= point).all(axis=1) & (points < point).any(axis=1)).any() for point in points]
    assert points[adaptive_weighted_sum(points)].tolist() == np.unique(points[~np.array(beaten)], axis=0).tolist()


def test_feasible_designs_rank_by_front_and_the_others_by_violation():
    population = scored([[1, 4], [2, 2], [3, 3], [0, 0], [0, 0]], [0, 0, 0, 0.5, 0.1])
    assert ranks(population).tolist() == [0, 0, 1, 3, 2]


def test_crowding_skips_a_constant_objective():
    assert crowding(np.array([[0, 7], [1, 7], [4, 7], [10, 7.0]])).tolist() == [np.inf, 0.4, 0.9, np.inf]


def test_the_first_front_can_be_capped():
    population = scored([[0, 3], [1, 2], [2, 1], [3, 0], [5, 5], [6, 6]])
    assert sorted(survivors(population, 4, front_share=0.5).designs[:, 0]) == [0, 3, 4, 5]


def test_the_archive_keeps_one_design_a_box_and_both_ends():
    population = scored([[0.1, 3.9], [0.4, 3.2], [1.5, 1.9], [1.6, 1.2], [2.5, 1.1], [3.5, 0.5]])
    assert archived(population, epsilon=np.ones(2)).designs[:, 0].tolist() == [0, 1, 3, 5]


@pytest.mark.parametrize("dimensions", [2, 3])
def test_the_archive_thins_a_dense_front_to_between_50_and_200(dimensions):
    points = np.abs(np.random.default_rng(0).normal(size=(3000, dimensions)))
    assert 50 <= archived(scored(-points / np.linalg.norm(points, axis=1, keepdims=True))).size <= 200


def test_a_child_replaces_a_member_that_it_beats_and_a_beaten_child_is_dropped():
    after = admit(
        np.random.default_rng(0), scored([[1, 5], [4, 4], [5, 1]]), scored([[3, 3], [6, 6], [0, 0]], [0, 0, 1])
    )
    assert after.objectives.tolist() == [[1, 5], [3, 3], [5, 1]]


def test_only_a_shortfall_is_penalised():
    assert fitness(scored([[10], [10]], [0, 0.02]), penalty=5).tolist() == [10, 30]


def test_children_stay_on_the_steps_and_an_unordered_gene_is_inherited_whole():
    genome, rng = Genome([Gene("a", 1, 10, 4), Gene("b", 0, 9, 1, unordered=True)]), np.random.default_rng(0)
    first, second = np.tile([1.0, 0], (500, 1)), np.tile([9.0, 9], (500, 1))
    children = genome.snap(simulated_binary(rng, genome, first, second, 1.0, 2.0))
    assert set(children[:, 1]) == {0, 9}
    mutants = genome.snap(polynomial_mutation(rng, genome, children, 1.0, 20.0))
    assert (set(mutants[:, 0]), set(mutants[:, 1])) == ({1, 5, 9}, set(range(10)))


@pytest.mark.parametrize("method", ["epsilon-moea", "nsga2"])
def test_the_front_of_zdt1_is_found(method):
    def zdt1(x):
        g = 1 + 9 * x[:, 1:].mean(axis=1)
        return Population(x, np.column_stack([x[:, 0], g * (1 - np.sqrt(x[:, 0] / g))]), np.zeros(len(x)))

    front = finished(method, Genome([Gene(str(n), 0, 1) for n in range(10)]), zdt1, 8000).archive.objectives
    # Under 1 - sqrt(x) lies a third of the unit square.
    assert hypervolume(front, np.eye(2)) == pytest.approx((1.21 - 1 / 3) / 1.21, rel=0.01)
    assert len(non_dominated(front)) == len(front)


def test_the_genetic_search_finds_the_cheapest_design_that_meets_a_limit():
    def cover(x):
        return Population(x, (x @ [3.0, 5, 8])[:, None], np.maximum(0, 1 - x @ [2, 4, 7] / 23))

    last = finished("genetic", Genome([Gene(name, 0, 9, 1) for name in "abc"]), cover, 930, size=30)
    assert last.evaluations == 930
    assert last.archive.designs[0].tolist() == [1, 0, 3]
