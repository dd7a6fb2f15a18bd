"""From a YAML file to a validated model."""

import os
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from ems.errors import InputError
from ems.site.document import Document, read_document
from ems.site.messages import explain
from ems.site.model import Site

Model = TypeVar("Model", bound=BaseModel)


def validate(model: type[Model], document: Document) -> Model:
    """Any YAML document as a model, with its paths made absolute and its faults named by line."""
    if not isinstance(document.data, dict):
        found = "is empty" if document.data is None else "does not hold keys and values"
        raise InputError(f"{document.path}: the file {found}. It should begin with 'version: 1'.")
    try:
        return model.model_validate(document.data, context={"folder": document.path.resolve().parent})
    except ValidationError as error:
        raise InputError(explain(error, model, document)) from None


def site_from(document: Document) -> Site:
    site = validate(Site, document)
    site._document = document
    return site


def load_site(path: str | os.PathLike[str]) -> Site:
    """Read and validate a site file. Raises `InputError` naming the place and the mend."""
    return site_from(read_document(Path(path)))
