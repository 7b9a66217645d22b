"""A program's flags, from the fields of its settings."""

import typing
from collections.abc import Mapping
from typing import Any, Literal

import click
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from peerd.base.address import Address
from peerd.base.program.settings import Opposite, flag_for, is_list, is_path, mentions


def options_for(model: type[BaseModel]) -> list[click.Option]:
    """One flag for each field, the model's own before inherited ones. Values are left as text."""
    names = dict.fromkeys([*model.__annotations__, *model.model_fields])
    return [_option(name, model.model_fields[name]) for name in names]


def words_for(model: type[BaseModel], flags: Mapping[str, Any]) -> list[str]:
    """The words of a command line that gives these flags."""
    words = []
    for option in options_for(model):
        if (value := flags.get(option.name or "")) is None:
            continue
        if option.is_flag:
            words += option.opts if value else option.secondary_opts
        else:
            words += [f"{option.opts[0]}={each}" for each in (value if option.multiple else [value])]
    return words


def _option(name: str, field: FieldInfo) -> click.Option:
    flag, text = flag_for(name), field.description
    for mark in field.metadata:
        if type(mark) is Opposite:
            return click.Option([f"{flag}/{flag_for(mark.name)}"], default=None, help=text)
    if field.annotation is bool:
        return click.Option([flag], is_flag=True, default=None, help=text)
    if field.default not in (None, []):
        text = f"{text}  [default: {field.default}]"
    if typing.get_origin(field.annotation) is Literal:
        return click.Option([flag], type=click.Choice(typing.get_args(field.annotation)), help=text)
    if is_path(field):
        return click.Option([flag], type=click.Path(), multiple=is_list(field), help=text)
    shapes = ((Address, "HOST:PORT"), (int, "N"), (float, "X"))
    metavar = field.title or next((word for kind, word in shapes if mentions(field.annotation, kind)), "NAME")
    return click.Option([flag], metavar=metavar, multiple=is_list(field), help=text)
