"""The swarm's whole search for a hub: 50 particles, 150 generations, 300 years each. NSGA-II runs beside it."""

import argparse
import os
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.feeders import add_arguments, feeder_of
from ems.network.hub_search import NODE, locate_hub
from ems.network.swarm import fly, thinned
from ems.sizing.search.genes import Genome
from ems.sizing.search.nsga2 import Breeding, next_generation, survivors
from ems.sizing.search.population import Evaluate, Population, best, hypervolume

TARGET_S = 600


def nsga2(rng: np.random.Generator, genome: Genome, evaluate: Evaluate, size: int) -> Iterator[Population]:
    """With an archive as large as the swarm's."""
    archive = population = survivors(evaluate(genome.sample(rng, size)), size)
    while True:
        yield (archive := thinned(best(archive.join(population)), 100))
        population = next_generation(rng, genome, evaluate, population, size, Breeding())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_arguments(parser)
    parser.add_argument("--generations", type=int, default=150)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    args = parser.parse_args()
    runs = {}
    with tempfile.TemporaryDirectory() as folder:
        feeder = feeder_of(args, Path(folder))
        if feeder.network.hub.search is None:
            parser.error("the site has no network.hub.search")
        search = feeder.network.hub.search.model_copy(
            update={"particles": 50, "generations": args.generations, "years": 300}
        )
        for name, method in (("swarm", fly), ("NSGA-II", nsga2)):
            began, began_cpu = time.perf_counter(), time.process_time()
            with patch("ems.network.hub_search.fly", method):
                found = locate_hub(feeder, search, 0, args.workers, lambda _: None)
            runs[name] = found, time.perf_counter() - began, time.process_time() - began_cpu

    print(f"{feeder.site.name}, {args.generations} generations, {args.workers} workers (target {TARGET_S} s for 150)")
    both = np.vstack([found.front.minimised() for found, *_ in runs.values()])
    for name, (found, wall_s, cpu_s) in runs.items():
        volume = hypervolume(found.front.minimised(), both) / hypervolume(both, both)
        places = dict(Counter(row[NODE] for row in found.front.rows).most_common(3))
        print(f"{name:8}{wall_s:7.1f} s, {cpu_s:.1f} s of CPU, {found.evaluations:,} different designs")
        print(f"{'':8}{volume:.1%} of the two fronts' hypervolume; places {places}")
        print(f"{'':8}best compromise {found.front.values(found.chosen)}")


if __name__ == "__main__":
    main()
