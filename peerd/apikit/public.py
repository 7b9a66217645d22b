"""What a caller without the token may see of a reply, in a closed network.

Every field is private unless its type is wrapped in `Public[...]`, so a new field cannot leak by oversight.
"""

from functools import cache
from typing import Annotated, TypeVar

from pydantic import BaseModel

_Value = TypeVar("_Value")
_MARK = object()
Public = Annotated[_Value, _MARK]


def public_part(value: object) -> object:
    """The value with the private fields of its models left out, at every depth."""
    if isinstance(value, BaseModel):
        return {key: public_part(getattr(value, name)) for name, key in _public_fields(type(value)).items()}
    if isinstance(value, dict):
        return {key: public_part(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [public_part(item) for item in value]
    return value


@cache
def _public_fields(model: type[BaseModel]) -> dict[str, str]:
    """Maps the name of each public attribute to its key in JSON."""
    return {name: each.alias or name for name, each in model.model_fields.items() if _MARK in each.metadata}
