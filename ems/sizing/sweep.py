"""The same study for many cases: values of one site file, many sites, or both."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import Any, Literal

from ems.errors import InputError
from ems.models.loading import load_period
from ems.site import Site
from ems.site.editing import with_values
from ems.site.sizing import Sweep
from ems.sizing.designs import value_at
from ems.sizing.finalists import Finalist, NothingFeasible, figures_of
from ems.sizing.front import Row
from ems.sizing.study import Outcome, Run, Study
from ems.sizing.tuning import Tuning
from ems.strategies.registry import strategy_for

MAX_CASES = 2000
Kind = Literal["size", "tune", "simulate"]
Job = Study | Finalist


@dataclass(frozen=True)
class Case:
    site: Site
    values: Mapping[str, Any]
    """What sets it apart, by dotted key."""

    def job(self, kind: Kind, seed: int) -> Job:
        """With its data read, so that it runs on any machine."""
        if kind == "simulate":
            strategy_for(self.site)
            return Finalist(self.site, load_period(self.site), {})
        return (Study if kind == "size" else Tuning)(self.site, seed)


@dataclass(frozen=True)
class Finding:
    row: Row
    """Of the design simulated or recommended; empty if there is none."""
    outcome: Outcome | None = None
    problem: str = ""


def cases_of(sites: Sequence[Site], sweeps: Sequence[Sweep]) -> list[Case]:
    """Every site under every combination of the sweeps' cases."""
    lengths = [len(next(iter((sweep.set | sweep.scale).values()))) for sweep in sweeps]
    if (count := len(sites) * prod(lengths)) > MAX_CASES:
        raise InputError(f"this makes {count:,} cases, over the limit of {MAX_CASES:,}. Split the sweep.")
    keys = [key for sweep in sweeps for key in (*sweep.set, *sweep.scale)]
    if twice := [key for key in keys if keys.count(key) > 1]:
        raise InputError(f"'{twice[0]}' is swept twice. Keep one.")
    cases = []
    for site, numbers in product(sites, product(*map(range, lengths))):
        values = dict(pair for sweep, at in zip(sweeps, numbers, strict=True) for pair in _values(site, sweep, at))
        shown = {"site": str(site.document.path)} if len(sites) > 1 else {}
        cases.append(Case(with_values(site, values), shown | values))
    return cases


def _values(site: Site, sweep: Sweep, number: int) -> Iterator[tuple[str, Any]]:
    yield from ((key, values[number]) for key, values in sweep.set.items())
    for key, factors in sweep.scale.items():
        value = value_at(site, key)
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise InputError(f"{site.place(key)}: there is no number here to scale. Check the key, or set values.")
        yield key, float(f"{value * factors[number]:.12g}")


def find(job: Job, workers: int = 1) -> Finding:
    """A case in which no design meets the limits is a finding too."""
    if isinstance(job, Finalist):
        return Finding(figures_of(job))
    try:
        outcome = job.run(Run(workers))
    except NothingFeasible as error:
        return Finding({}, problem=str(error))
    return Finding(outcome.front.rows[outcome.recommended], replace(outcome, enumerated=None))
