"""Runs an evolutionary search batch by batch. Each batch leaves a state that can be saved and taken up again."""

import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ems.errors import InputError
from ems.models.period import Floats
from ems.sizing.search import epsilon_moea, genetic, nsga2
from ems.sizing.search.archive import archived
from ems.sizing.search.genes import Genome
from ems.sizing.search.population import Evaluate, Population, best

_FORMAT = 1
_GENETIC_FINALISTS = 512
# Finer than the front that is written, and with room between the two, since thinning is the dear part.
_THINNED_FROM, _THINNED_TO = 450, 300


class State(NamedTuple):
    population: Population
    archive: Population
    evaluations: int
    penalty: float
    history: Floats
    """The feasible front at some moments: each row holds the evaluations until then, and a design's objectives."""


@dataclass(frozen=True)
class Search:
    method: str
    genome: Genome
    evaluate: Evaluate
    starting_points: Callable[[np.random.Generator, int], Floats]
    size: int
    seed: int
    epsilon: Floats | None = None
    front_share: float = 1.0

    def states(self, evaluations: int, state: State | None = None) -> Iterator[State]:
        """Random numbers follow from the seed and the count so far, so a resumed run is the run that was cut short."""
        while state is None or state.evaluations < evaluations:
            rng = np.random.default_rng([self.seed, state.evaluations if state else 0])
            state = self._next(rng, state, evaluations - state.evaluations) if state else self._first(rng, evaluations)
            yield state

    def _first(self, rng: np.random.Generator, most: int) -> State:
        population = self.evaluate(self.starting_points(rng, min(self.size, most)))
        archive, count = self._archived(population), population.size
        if self.method == "nsga2":
            population = nsga2.survivors(population, self.size, self.front_share)
        return State(population, archive, count, genetic.first_penalty(population), _snapshot(count, archive))

    def _next(self, rng: np.random.Generator, state: State, most: int) -> State:
        scored: list[Population] = []

        def evaluate(designs: Floats) -> Population:
            scored.append(self.evaluate(designs))
            return scored[0]

        penalty, count = state.penalty, min(self.size, most)
        if self.method == "genetic":
            population, penalty = genetic.next_generation(rng, self.genome, evaluate, state.population, count, penalty)
        elif self.method == "nsga2":
            breeding = nsga2.Breeding(crossover=0.7, front_share=self.front_share)
            population = nsga2.next_generation(rng, self.genome, evaluate, state.population, count, breeding)
        else:
            # Small batches learn most from each design, and large ones waste least time between blocks.
            count = min(most, 64 * min(16, 1 + state.evaluations // 6400))
            children = evaluate(epsilon_moea.breed(rng, self.genome, state.population, state.archive, count))
            population = epsilon_moea.admit(rng, state.population, children)
        archive, done = self._archived(state.archive.join(scored[0])), state.evaluations + count
        due = count == most or not len(state.history) or done >= 1.15 * state.history[-1, 0]
        history = np.concatenate([state.history, _snapshot(done, archive)]) if due else state.history
        return State(population, archive, done, penalty, history)

    def _archived(self, candidates: Population) -> Population:
        if self.method == "genetic":
            # Compression hides peaks, so the runners-up are kept for the check on the whole period.
            rows = np.lexsort((candidates.objectives[:, 0], candidates.violation))
            distinct = np.unique(candidates.designs[rows], axis=0, return_index=True)[1]
            return candidates.take(rows[np.sort(distinct)[:_GENETIC_FINALISTS]])
        front = best(candidates)
        thin = self.epsilon is not None or front.size > _THINNED_FROM
        return archived(front, _THINNED_TO, self.epsilon) if thin else front


def _snapshot(evaluations: int, archive: Population) -> Floats:
    return np.asarray(np.insert(archive.objectives[archive.violation == 0], 0, evaluations, axis=1))


def save_state(path: Path, state: State, fingerprint: str) -> None:
    """The old file stays whole until the new one is."""
    partial = path.with_suffix(".partial.npz")
    np.savez(partial, *state.population, *state.archive, *state[2:], format=_FORMAT, fingerprint=fingerprint)
    partial.replace(path)


def load_state(path: Path, fingerprint: str) -> State:
    mend = "Leave out --resume to begin again."
    try:
        with np.load(path) as saved:
            same = saved["format"] == _FORMAT and saved["fingerprint"] == fingerprint
            *arrays, evaluations, penalty, history = (saved[f"arr_{index}"] for index in range(9))
    except FileNotFoundError:
        raise InputError(f"{path}: there is no search here to resume. {mend}") from None
    except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile):
        raise InputError(f"{path}: this saved search is damaged. {mend}") from None
    if not same:
        raise InputError(f"{path}: this search had another site, data, method or seed. {mend}")
    return State(Population(*arrays[:3]), Population(*arrays[3:]), int(evaluations), float(penalty), history)
