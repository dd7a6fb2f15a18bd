"""The places and sizes of hybrid units, by NSGA-II. A design is three ratings for each candidate node."""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ems.errors import InputError, suggest
from ems.models.period import Floats
from ems.network.demand import demand_of
from ems.network.feeder import Feeder
from ems.network.search import Found, Goals, candidates, goals_of
from ems.network.units import FIGURES, FLOW_FIGURES, RATINGS, UnitStudy, installed
from ems.site.editing import with_values
from ems.site.network import UnitSearch
from ems.sizing.front import Front, Legend, Limit, Row
from ems.sizing.search.genes import Gene, Genome
from ems.sizing.search.nsga2 import Breeding, next_generation, survivors
from ems.sizing.search.population import Population

log = logging.getLogger(__name__)

KEY, QUOTA = "network.units.search", "network.units.quota_hours_per_day"
_BREEDING = Breeding(
    crossover=0.9, crossover_per_gene=0.7, crossover_index=10, mutation_per_gene=0.12, mutation_index=20
)
_MOVED_SHARE = 0.15


class _Problem:
    def __init__(self, feeder: Feeder, search: UnitSearch, rng: np.random.Generator) -> None:
        self.search, self.rng, self.goals = search, rng, _goals(feeder, search)
        self.nodes = candidates(feeder, KEY, search, [point.node for point in feeder.load_points])
        kept = {node: ratings for node, ratings in installed(feeder).items() if node not in self.nodes}
        self._kept, self._quota_h = np.reshape(list(kept.values()), (-1, 3)), feeder.network.units.quota_hours_per_day
        self.study = UnitStudy(feeder, demand_of(feeder), [*self.nodes, *kept])
        self._spans = [getattr(search, key) for key in RATINGS]
        genes = [
            Gene(f"network.units.at.{feeder.nodes[node]}.{key}", 0, span.max, span.step)
            for node in self.nodes
            for key, span in zip(RATINGS, self._spans, strict=True)
        ]
        if quota := search.quota_hours_per_day:
            genes.append(Gene(QUOTA, min(quota.min, 24), min(quota.max, 24), quota.step))
        self.genome, self._sized = Genome(genes), 3 * len(self.nodes)
        self.screened: dict[bytes, Row] = {}

    def first_designs(self) -> Floats:
        """Half the nodes are left empty, which sampling alone would hardly do; the first design has no units."""
        designs = self.genome.sample(self.rng, self.search.population)
        designs[:, : self._sized] *= np.repeat(self.rng.random((len(designs), len(self.nodes))) < 0.5, 3, axis=1)
        designs[0, : self._sized] = 0.0
        return designs

    def row(self, design: Floats, screen: bool) -> Row:
        ratings = np.vstack([design[: self._sized].reshape(-1, 3), self._kept])
        quota_h = float(design[-1]) if self.search.quota_hours_per_day else self._quota_h
        values = dict(zip((gene.name for gene in self.genome.genes), design.tolist(), strict=True))
        return values | self.study.operate(ratings, quota_h, screen).figures

    def evaluate(self, designs: Floats) -> Population:
        designs = designs.copy()
        designs[:, : self._sized] = self._repaired(self._moved(designs[:, : self._sized].reshape(len(designs), -1, 3)))
        scored = (*self.goals.objectives, *self.goals.limits)
        for design in designs:
            if design.tobytes() not in self.screened:
                row = self.row(design, screen=True)
                self.screened[design.tobytes()] = {name: row[name] for name in scored}
        return self.goals.population(designs, [self.screened[design.tobytes()] for design in designs])

    def _moved(self, units: Floats) -> Floats:
        """Some designs swap a unit's node for another. Mutation alone would have to raise three ratings at once."""
        for at in np.flatnonzero(self.rng.random(len(units)) < _MOVED_SHARE):
            here = (self.rng.random(len(self.nodes)) * (units[at, :, 0] > 0)).argmax()
            there = self.rng.integers(len(self.nodes))
            units[at, [here, there]] = units[at, [there, here]]
        return units

    def _repaired(self, units: Floats) -> Floats:
        """A unit has all three ratings or none, and an hour of storage at least."""
        present = (units > 0).all(axis=2)
        if self.search.max_units is not None:
            turn = np.argsort(np.argsort(-self.rng.random(present.shape) * present, axis=1), axis=1)
            present &= turn < self.search.max_units
        (inverter_step, battery_step, _), most_kwh = self.genome.step[:3], self.genome.high[1]
        units = np.maximum(units, [span.min for span in self._spans])
        units[..., 0] = np.minimum(
            units[..., 0], most_kwh // inverter_step * inverter_step if inverter_step else most_kwh
        )
        hour_kwh = np.ceil(units[..., 0] / battery_step) * battery_step if battery_step else units[..., 0]
        units[..., 1] = np.maximum(units[..., 1], hour_kwh)
        present &= units[..., 0] > 0
        return np.asarray(units * present[..., None]).reshape(len(units), -1)

    def has_reached_its_target(self, population: Population) -> bool:
        ways = self.goals.objectives
        targets = [self.search.stop_at.get(name, np.nan) * (-1 if way == "max" else 1) for name, way in ways.items()]
        short = (population.objectives > targets).any(axis=1) | (population.violation > 0)
        return bool(self.search.stop_at) and not short.all()


def locate_units(feeder: Feeder, search: UnitSearch, seed: int, on_progress: Callable[[float], None]) -> Found:
    """The search solves the flow at a sample of the steps. Its last generation is then run in full."""
    rng = np.random.default_rng(seed)
    problem = _Problem(feeder, search, rng)
    study, goals = problem.study, problem.goals
    bare = study.operate(np.zeros((len(study.nodes), 3)), 0.0)
    population = survivors(problem.evaluate(problem.first_designs()), search.population)
    for generation in range(1, search.generations):
        if problem.has_reached_its_target(population):
            break
        population = next_generation(rng, problem.genome, problem.evaluate, population, search.population, _BREEDING)
        on_progress(generation + 1)
    rows = [problem.row(design, screen=False) for design in population.designs]
    if all(np.isnan(row.get("losses_kwh", 0.0)) for row in rows):
        study.check_converged(bare)
    legend = Legend(
        keys=[gene.name for gene in problem.genome.genes],
        objectives=goals.objectives,
        limits=goals.limits,
        emissions="emissions_t",
        generator_only_emissions=bare.figures["emissions_t"],
    )
    # With every candidate in the site file, a row's keys are found even where a node's name holds a dot.
    at = {name: unit.model_dump() for name, unit in feeder.network.units.at.items()}
    at |= {feeder.nodes[node]: dict.fromkeys(RATINGS, 0) for node in problem.nodes}
    site = with_values(feeder.site, {"network.units.at": at})
    return Found(site, Front(legend, goals.front_rows(rows)), len(problem.screened), bare.figures)


def _goals(feeder: Feeder, search: UnitSearch) -> Goals:
    site, network = feeder.site, feeder.network
    flows = network.flow.mode != "none"
    goals = goals_of(site, KEY, search, (*FIGURES, *(FLOW_FIGURES if flows else ())), search.maximise)
    for key, known in (("stop_at", goals.objectives), ("maximise", (*FIGURES, *FLOW_FIGURES))):
        for name in getattr(search, key):
            if name not in known:
                raise InputError(f"{site.place(f'{KEY}.{key}')}: '{name}' is not an objective. {suggest(name, known)}")
    if {"emissions_t", "nonrenewable_share"} <= goals.objectives.keys() and not network.units.source_emissions_curve:
        log.warning("%s: with a constant factor, emissions_t follows nonrenewable_share. One will do.", goals.place)
    return replace(goals, limits=_flow_limits(feeder) | goals.limits) if flows else goals


def _flow_limits(feeder: Feeder) -> dict[str, Limit]:
    flow = feeder.network.flow
    return {
        "voltage_min_pu": Limit(min=flow.voltage_min_pu),
        "voltage_max_pu": Limit(max=flow.voltage_max_pu),
        "loading_max": Limit(max=1.0),
    }
