"""What every section of a YAML file shares: strict keys, `${NAME}`, relative paths and common value types."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, get_args
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SecretStr,
    ValidationInfo,
    field_validator,
)

from ems.errors import InputError, suggest

_VARIABLE = re.compile(r"\$\{([A-Za-z_][A-Za-z0-9_]*)\}")


class KeyProblem(ValueError):
    """Raised by a section's validator to blame one key (a dotted path below it) rather than the whole section."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(problem)
        self.key = key


def expand(text: str) -> str:
    """Replace each `${NAME}` with that environment variable."""

    def value(match: re.Match[str]) -> str:
        if match[1] not in os.environ:
            raise InputError(f"the site file uses {match[0]}, which is not set. Set it in the environment.")
        return os.environ[match[1]]

    return _VARIABLE.sub(value, text)


class Secret(SecretStr):
    """Text that is never printed. Its `${NAME}` is read on use, so a planner needs none of the gateway's secrets."""

    def reveal(self) -> str:
        return expand(self.get_secret_value())


def holds(annotation: Any, kind: type) -> bool:
    """Whether a field's type is `kind`, or a union or container of it."""
    return annotation is kind or any(holds(inner, kind) for inner in get_args(annotation))


class Section(BaseModel):
    """A mapping in a YAML file. Each field's docstring goes into the JSON Schema and the reference."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        use_attribute_docstrings=True,
        hide_input_in_errors=True,
        defer_build=True,
    )

    @field_validator("*", mode="before")
    @classmethod
    def _as_written(cls, value: Any, info: ValidationInfo) -> Any:
        field = cls.model_fields[info.field_name or ""]
        if value is None and field.default_factory is not None:
            # A heading whose keys are all commented out.
            return field.get_default(call_default_factory=True)
        if info.field_name == "version" and value == "1":
            return 1
        if holds(field.annotation, Secret):
            return value
        if isinstance(value, bool) and not holds(field.annotation, bool) and holds(field.annotation, float):
            raise ValueError("give a number, not true or false.")
        return expand(value) if isinstance(value, str) else value


def _written_path(value: Any) -> Any:
    return value.replace("\\", "/") if isinstance(value, str) else value


def _absolute(path: Path, info: ValidationInfo) -> Path:
    folder = (info.context or {}).get("folder", Path.cwd())
    return Path(os.path.normpath(folder / os.path.expanduser(path)))  # noqa: PTH111 - pathlib's raises on ~nobody


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        hint = suggest(name, sorted(available_timezones()))
        mend = hint if hint.startswith("Did") else "Give a name such as Europe/Oslo or UTC."
        raise ValueError(f"'{name}' is not a time zone. {mend}") from None
    return name


def _printable(name: str) -> str:
    if not name.strip() or any(character < " " or character == "\x7f" for character in name):
        raise ValueError("give a name of one line, without control characters.")
    return name


FilePath = Annotated[Path, BeforeValidator(_written_path), AfterValidator(_absolute)]
"""Written relative to the YAML file; absolute once loaded."""
Zone = Annotated[str, AfterValidator(_known_zone)]
Name = Annotated[str, Field(max_length=200), AfterValidator(_printable)]
Share = Annotated[float, Field(ge=0, le=1)]
Efficiency = Annotated[float, Field(ge=0.01, le=1)]
# The bound is far above any site, and keeps products of these values finite.
Amount = Annotated[float, Field(ge=0, le=1e15)]
Positive = Annotated[float, Field(gt=0, le=1e15)]
Signed = Annotated[float, Field(ge=-1e15, le=1e15)]
Port = Annotated[int, Field(ge=1, le=65535)]
