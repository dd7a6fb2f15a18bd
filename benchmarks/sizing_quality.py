"""The hypervolume of our front beside that of pymoo's NSGA-II: same genes, same simulation, same evaluations."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.optimize import minimize

from benchmarks.sizing_speed import EXAMPLE
from ems.api import load_site, with_values
from ems.models.period import Floats
from ems.sizing.search.population import hypervolume, non_dominated
from ems.sizing.study import Run, Study

SEEDS = range(5)
WORKERS = 2
# As many as our fronts may hold, so that neither gains from more points.
POPULATION = 200


def pymoo_front(study: Study) -> Floats:
    genome, evaluate = study.space.genome, study.evaluator(WORKERS, exact=False)

    class Sizing(Problem):
        def _evaluate(self, designs: Floats, out: dict[str, Any], *_: Any, **__: Any) -> None:
            _, out["F"], out["G"] = evaluate(genome.snap(designs))

    bounds = {"xl": genome.low - genome.step / 2, "xu": genome.high + genome.step / 2}
    problem = Sizing(n_var=len(genome), n_obj=len(study.criteria.objectives), n_ieq_constr=1, **bounds)
    return minimize(problem, NSGA2(pop_size=POPULATION), ("n_eval", study.evaluations), seed=study.seed).F


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("site", nargs="?", type=Path, default=EXAMPLE)
    parser.add_argument("--evaluations", type=int, default=200_000)
    args = parser.parse_args()
    site = with_values(load_site(args.site), {"sizing.evaluations": args.evaluations, "sizing.method": "epsilon-moea"})
    studies = [Study(site, seed) for seed in SEEDS]
    fronts = {
        "ems size": [study.run(Run(WORKERS)).front.minimised() for study in studies],
        "pymoo NSGA-II": [pymoo_front(study) for study in studies],
    }
    everything = np.concatenate([front for each in fronts.values() for front in each])
    known = everything[non_dominated(everything)]
    print(f"hypervolume after {args.evaluations:,} evaluations, as a share of that of all fronts together")
    for name, each in fronts.items():
        shares = np.array([hypervolume(front, known) for front in each]) / hypervolume(known, known)
        print(f"{name:<14} mean {shares.mean():.4f}   by seed {' '.join(f'{share:.4f}' for share in shares)}")
    print("target: ours at least pymoo's")


if __name__ == "__main__":
    main()
