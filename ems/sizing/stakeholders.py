"""Choosing a design together: groups with their own weights, and four gates that a design must pass.

After R. B. Martínez-Cid, MSc thesis, University of Puerto Rico at Mayagüez, 2009.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from ems.errors import InputError
from ems.models.period import Floats
from ems.site.base import Amount, KeyProblem, Name, Positive, Section
from ems.site.document import Document, read_document
from ems.site.loading import validate
from ems.sizing.choosing import excess, ranked, utility
from ems.sizing.front import Front

# Sums of rounding errors, in kWh.
_NOTHING_UNSERVED = 1e-6


class Group(Section):
    """People with a say in the choice."""

    name: Name
    """Unique in the file."""
    influence: Positive = 1.0
    """Its share of the say, against the other groups'."""
    weights: dict[str, Amount]
    """By objective; only their proportions count."""


class Gates(Section):
    """What a design must pass. The technical gate is the search's own limits."""

    budget: Amount | None = None
    """Economic: the most capital that can be raised."""
    subsidy: Amount = 0.0
    """Economic: capital that others pay."""
    willingness_to_pay_per_kwh: Amount | None = None
    """Economic: the most that a kWh served may cost."""
    unserved_kwh: Amount = 0.0
    """Social: how much of the load that must be served may go unserved."""
    accepted: bool | list[Annotated[int, Field(ge=1)]] = False
    """Social: true once the community has accepted any design of the front, or else the rows that it has."""
    emissions_below: Amount | None = None
    """Environmental: by default what a generator alone would emit."""


class Stakeholders(Section):
    """A file for `ems pick --stakeholders`."""

    version: Literal[1] = 1
    """The format's version."""
    groups: list[Group] = Field(default_factory=list, max_length=100)
    """Who chooses."""
    gates: Gates | None = None
    """The sustainability gates; by default none."""

    @model_validator(mode="after")
    def _unique_names(self) -> Self:
        for index, group in enumerate(self.groups):
            if group.name in (other.name for other in self.groups[:index]):
                raise KeyProblem(f"groups.{index}.name", f"the name '{group.name}' is taken. Choose another.")
        return self


@dataclass(frozen=True)
class Ballot:
    """Each array has a value for every row of the front."""

    utilities: dict[str, Floats]
    overall: Floats
    """The groups' utilities, weighted by influence."""
    regret: Floats
    """The most that any group gives up against its favourite."""
    favourites: dict[str, int]


def read_stakeholders(path: Path) -> tuple[Stakeholders, Document]:
    document = read_document(path)
    return validate(Stakeholders, document), document


def ballot(front: Front, groups: list[Group], document: Document) -> Ballot:
    utilities = {}
    for index, group in enumerate(groups):
        try:
            utilities[group.name] = utility(front, group.weights)
        except InputError as error:
            raise InputError(f"{document.place(('groups', index, 'weights'))}: {error}") from None
    table = np.array(list(utilities.values()))
    overall = np.average(table, axis=0, weights=[group.influence for group in groups])
    favourites = {name: int(ranked(front, -own)[0]) for name, own in utilities.items()}
    return Ballot(utilities, overall, (table.max(axis=1, keepdims=True) - table).max(axis=0), favourites)


def passed(front: Front, gates: Gates) -> dict[str, tuple[str, NDArray[np.bool_]]]:
    """For each gate, what it asks and which rows pass."""
    legend, count = front.legend, len(front.rows)
    economic, asks = np.ones(count, dtype=bool), []
    if gates.budget is not None:
        economic &= front.column(legend.capital) - gates.subsidy <= gates.budget
        asks.append(f"{legend.capital} at most {gates.budget + gates.subsidy:,.10g}, subsidy included")
    if gates.willingness_to_pay_per_kwh is not None:
        economic &= front.column(legend.cost_per_kwh) <= gates.willingness_to_pay_per_kwh
        asks.append(f"{legend.cost_per_kwh} at most {gates.willingness_to_pay_per_kwh:,.10g}")
    accepted = np.isin(np.arange(count) + 1, gates.accepted) if isinstance(gates.accepted, list) else gates.accepted
    served = front.column(legend.unserved) <= gates.unserved_kwh + _NOTHING_UNSERVED
    ceiling = legend.generator_only_emissions if gates.emissions_below is None else gates.emissions_below
    environmental = ("nothing, for want of emissions_below", np.ones(count, dtype=bool))
    if ceiling is not None:
        emissions = front.column(legend.emissions)
        environmental = (f"{legend.emissions} below {ceiling:,.6g}", (emissions < ceiling) | (emissions == 0))
    return {
        "technical": ("the search's limits", excess(front, legend.limits) == 0),
        "economic": (" and ".join(asks) or "nothing, for want of a budget", economic),
        "social": (f"{legend.unserved} at most {gates.unserved_kwh:,.10g}, and acceptance recorded", served & accepted),
        "environmental": environmental,
    }
