"""What `ems size` searches, and the studies that `ems sweep` repeats it over."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationInfo, field_validator, model_validator

from ems.site.base import FilePath, KeyProblem, Name, Positive, Section, Share, Signed, holds
from ems.site.plant import Battery, Generator
from ems.site.series import Pv, Wind

Method = Literal["epsilon-moea", "nsga2", "genetic", "enumerate", "weighted-sum"]
MAX_EVALUATIONS = 10**9

_UNITS: dict[str, type[BaseModel]] = {"pv": Pv, "wind": Wind, "batteries": Battery, "generators": Generator}


class Range(Section):
    """The values that one key may take: `min` to `max`, or a list."""

    model_config = ConfigDict(json_schema_extra={"type": ["object", "array"]})

    min: Signed | None = None
    """The least value."""
    max: Signed | None = None
    """The greatest value."""
    step: Annotated[Positive, Field(ge=1e-9)] | None = None
    """The step from `min` up; by default any value between."""
    values: list[Any] | None = Field(None, min_length=1, max_length=1000)
    """Numbers or names to choose from, in place of a range."""

    @model_validator(mode="before")
    @classmethod
    def _bare_list(cls, value: Any) -> Any:
        return {"values": value} if isinstance(value, list) else value

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.values is not None:
            if (self.min, self.max, self.step) != (None, None, None):
                raise KeyProblem("values", "give values, or min and max, not both.")
            if not all(isinstance(value, int | float | str) for value in self.values):
                raise KeyProblem("values", "list plain numbers or names. Whole components belong in the catalogue.")
        elif self.min is None or self.max is None:
            raise ValueError("give min and max, or values.")
        elif self.min > self.max:
            raise KeyProblem("min", f"it must not be above max, which is {self.max:g}.")
        return self


class Bounds(Section):
    """A limit on either side of a figure."""

    min: Signed | None = None
    """The figure must be at least this."""
    max: Signed | None = None
    """The figure must be at most this."""

    @model_validator(mode="after")
    def _leaves_room(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("give min, max or both.")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise KeyProblem("min", f"it must not be above max, which is {self.max:g}.")
        return self


class Sweep(Section):
    """Cases for `ems sweep --study`. The lists move together: case 1 takes the first entry of each."""

    set: dict[str, list[Any]] = Field(default_factory=dict)
    """For each dotted key, its value in each case."""
    scale: dict[str, list[Signed]] = Field(default_factory=dict)
    """For each dotted key, the factor on its value in each case."""

    @model_validator(mode="after")
    def _equally_long(self) -> Self:
        lengths = {len(values) for values in (*self.set.values(), *self.scale.values())}
        if len(lengths) != 1 or lengths == {0}:
            raise ValueError("give lists under set or scale, each with one entry for every case.")
        return self


class Sizing(Section):
    """The search for a design."""

    objectives: list[str] = Field(["lec"], min_length=1, max_length=3)
    """One to three figures, such as `lec` and `gi_import`. Renewable shares are maximised, all others minimised."""
    limits: dict[str, Signed | Bounds] = Field(default_factory=dict)
    """By figure: a number, which is the worst value allowed, or `{min, max}`."""
    vary: dict[str, Range] = Field(default_factory=dict, max_length=200)
    """By dotted key, such as `pv.roof.rated_kw`. A unit also takes `count`, and a battery `autonomy_hours`."""
    catalogue: dict[str, Annotated[dict[Name, dict[str, Any]], Field(min_length=1)]] = Field(default_factory=dict)
    """For a unit such as `wind.turbine`, its types by name, each with the keys in which it differs from the unit."""
    tune_controller: bool = True
    """Search the strategy's own parameters too. Enumeration never does."""
    method: Method = "epsilon-moea"
    """How to search."""
    evaluations: Annotated[int, Field(ge=1, le=MAX_EVALUATIONS)] | None = None
    """How many designs to try; by default 200,000, or 20,000 for `nsga2` and 3,000 for `genetic`."""
    population: Annotated[int, Field(ge=4, le=5000)] | None = None
    """How many designs breed; by default 100, or 30 for `genetic`."""
    epsilon: dict[str, Positive] = Field(default_factory=dict)
    """For each objective, the least difference that matters; by default such that a front holds up to 200 designs."""
    front_share: Annotated[float, Field(gt=0, le=1)] = 1.0
    """For `nsga2`, the most of the population that the first front may fill."""
    offset: Share = 1e-9
    """For `weighted-sum`, the share by which a design must improve on its neighbours; the default finds them all."""
    compress_steps: Annotated[int, Field(ge=1, le=1440)] | None = None
    """Search on blocks of this many steps; by default 1, or up to 4 hours for `genetic`."""
    finalists: Annotated[int, Field(ge=1, le=1000)] = 16
    """Under `lookahead` or `mpc`, how many plants are replayed with that strategy after the screening."""
    sweeps: dict[Name, Sweep] = Field(default_factory=dict)
    """Sensitivity studies by name."""

    @property
    def varies(self) -> bool:
        return bool(self.vary or self.catalogue)

    @field_validator("catalogue")
    @classmethod
    def _known_units(cls, catalogue: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        for unit in catalogue:
            if unit.partition(".")[0] not in _UNITS or "." not in unit:
                raise KeyProblem(unit, f"name a unit as KIND.NAME, where the kind is one of {', '.join(_UNITS)}.")
        return {
            unit: {name: _with_paths(keys, _UNITS[unit.partition(".")[0]], info) for name, keys in types.items()}
            for unit, types in catalogue.items()
        }


def _with_paths(value: Any, annotation: Any, info: ValidationInfo) -> Any:
    """A type's keys with its file names as paths, so that they stay right when the site is written elsewhere."""
    if isinstance(value, str) and holds(annotation, Path) and not holds(annotation, str):
        return TypeAdapter(FilePath).validate_python(value, context=info.context)
    for model in (annotation, *get_args(annotation)):
        if isinstance(value, dict) and isinstance(model, type) and issubclass(model, BaseModel):
            fields = model.model_fields
            return {k: _with_paths(v, fields[k].annotation, info) if k in fields else v for k, v in value.items()}
    return value
