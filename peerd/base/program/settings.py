"""Layered settings: a flag beats a variable, which beats the TOML file.

A pydantic model is the single description of a program's settings. Flags, variables, keys and
the table in the docs all come from its fields.
"""

import os
import re
import typing
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PlainValidator,
    TypeAdapter,
    ValidationError,
)
from pydantic.fields import FieldInfo

from peerd.base.address import Address
from peerd.base.errors import InvalidInput
from peerd.base.ids import PEER_PATTERN
from peerd.base.program.secret import MAKE_ONE
from peerd.base.textfile import NotText, read_text
from peerd.base.weak_keys import refuse_if_weak

SECRET_VARIABLE = "PEERD_NETWORK_SECRET"

HostPort = Annotated[Address, PlainValidator(lambda value: Address.parse(str(value)))]
LocalPath = Annotated[Path, AfterValidator(lambda path: path.expanduser().resolve())]


def _whole_id(text: str) -> str:
    if not re.fullmatch(PEER_PATTERN, text.lower()):
        raise InvalidInput(
            f"{text!r} is not a whole peer id, as `peerd status` shows it; a prefix will not do"
        )
    refuse_if_weak(text.lower())
    return text.lower()


WholeId = Annotated[str, AfterValidator(_whole_id)]


class Opposite(NamedTuple):
    """Marks a switch that has a second name, which says the contrary."""

    name: str


class Cumulative:
    """Marks a list to which the file, the variable and the flags all add, so that none drops another's."""


class DaemonSettings(BaseModel):
    """What a peer and a mediator have in common."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    network: str = Field("peerd", min_length=1, max_length=64, description="The network's name.")
    network_secret_file: LocalPath | None = Field(
        None, description=f"A file with the secret that keeps outsiders out; or set {SECRET_VARIABLE}."
    )
    open: bool = Field(
        False,
        description="Let in anyone who reaches it. The home remembers it, until it gets a secret or a link.",
    )
    api_host: list[str] = Field([], description="A further host name by which the API may be reached.")
    log_level: Literal["debug", "info", "warning", "error"] = Field("info", description="How much to log.")
    log_format: Literal["auto", "text", "json"] = Field(
        "auto", description="`auto` is text at a terminal and JSON otherwise."
    )

    def secret(self) -> str | None:
        return self._secret

    def secret_file_in(self, folder: Path) -> Path | None:
        file = self.network_secret_file
        return file if file and file.is_relative_to(folder) and file.is_file() else None

    @cached_property
    def _secret(self) -> str | None:
        """Read once, since the file may be a pipe."""
        in_variable = os.environ.get(SECRET_VARIABLE, "").strip() or None
        in_file = _secret_in(self.network_secret_file) if self.network_secret_file else None
        if in_variable and in_file and in_variable != in_file:
            raise InvalidInput(
                f"{SECRET_VARIABLE} and {self.network_secret_file} hold different network secrets; give one"
            )
        return in_variable or in_file


def has_empty_secret() -> bool:
    """Like any empty variable it is not given, but it must not lead into an open network."""
    return SECRET_VARIABLE in os.environ and not os.environ[SECRET_VARIABLE].strip()


def _secret_in(path: Path) -> str:
    try:
        secret = read_text(path).strip()
        os.fsencode(secret)
    except NotText as error:
        raise InvalidInput(
            f"the network secret in {path} is binary data, or text that is not UTF-8. "
            f"It must be a line of text: {MAKE_ONE}"
        ) from error
    except UnicodeEncodeError:  # this locale cannot spell the secret, and the network's key needs its bytes
        return os.fsdecode(secret.encode())
    if not secret:
        raise InvalidInput(f"the network secret in {path} is empty; {MAKE_ONE}")
    return secret


Model = TypeVar("Model", bound=BaseModel)


def flag_for(name: str) -> str:
    return "--" + name.replace("_", "-")


def variable_for(name: str) -> str:
    return "PEERD_" + name.upper()


def load_settings(
    model: type[Model],
    flags: Mapping[str, Any],
    config: Path | None,
    environ: Mapping[str, str] = os.environ,
    warnings: list[str] | None = None,
) -> Model:
    """The model's validators get `warnings` as their context."""
    values: dict[str, Any] = {}
    origins: dict[str, str] = {}
    layers: list[tuple[Mapping[str, Any], Callable[[str], str]]] = [
        (_read_config(model, config) if config else {}, lambda name: f"{name} in {config}"),
        (_read_variables(model, environ), variable_for),
        ({name: flags[name] for name in model.model_fields if flags.get(name) not in (None, ())}, flag_for),
    ]
    opposites = _opposites(model)
    for layer, origin_of in layers:
        for name, value in layer.items():
            if name not in opposites:
                if any(type(mark) is Cumulative for mark in model.model_fields[name].metadata):
                    value = [*values.get(name, ()), *value]
                values[name], origins[name] = value, origin_of(name)
            elif opposites[name] in layer:
                raise InvalidInput(f"give {opposites[name]} or {origin_of(name)}, not both")
            else:
                values[opposites[name]] = not _switch(value, origin_of(name))
    try:
        return model.model_validate(values, context=warnings)
    except ValidationError as error:
        first = error.errors()[0]
        cause = first["msg"].removeprefix("Value error, ")
        place = f"{origins[str(first['loc'][0])]}: " if first["loc"] else ""
        raise InvalidInput(place + cause) from error


def stray_variables(model: type[BaseModel], environ: Mapping[str, str] = os.environ) -> list[str]:
    """PEERD_* variables that are no settings. A near miss is an error: it may be the secret."""
    known = [*map(variable_for, _fields(model)), "PEERD_HOME", "PEERD_CONFIG", SECRET_VARIABLE]
    strays = [name for name in environ if name.startswith("PEERD_") and name not in known]
    settings = [name.removeprefix("PEERD_") for name in known]
    for name in strays:  # also an empty one, which may be a script's attempt at passing the secret
        if close := _close_to(name.removeprefix("PEERD_"), settings, 0.8):
            raise InvalidInput(f"unknown setting {name} in the environment; did you mean PEERD_{close[0]}?")
        if "SECRET" in name:
            raise InvalidInput(f"unknown setting {name} in the environment; did you mean {SECRET_VARIABLE}?")
    return strays


def given_variables(model: type[BaseModel]) -> dict[str, str]:
    """The text of each setting that this process's environment gives, by the setting's name."""
    return {name: os.environ[variable_for(name)] for name in _read_variables(model, os.environ)}


def _opposites(model: type[BaseModel]) -> dict[str, str]:
    """The switches, by their second names."""
    fields = model.model_fields.items()
    return {mark.name: name for name, field in fields for mark in field.metadata if type(mark) is Opposite}


def _fields(model: type[BaseModel]) -> dict[str, FieldInfo]:
    fields = model.model_fields
    return fields | {second: fields[first] for second, first in _opposites(model).items()}


def _switch(value: object, origin: str) -> bool:
    try:
        return TypeAdapter(bool).validate_python(value)
    except ValidationError:
        raise InvalidInput(f"{origin}: write true or false") from None


def _read_variables(model: type[BaseModel], environ: Mapping[str, str]) -> dict[str, Any]:
    """A variable that is empty, or holds only blanks or the commas of a list, is not given."""
    values: dict[str, Any] = {}
    for name, field in _fields(model).items():
        text = environ.get(variable_for(name), "")
        parts = [part.strip() for part in text.split(",") if part.strip()]
        if parts if is_list(field) else text.strip():
            values[name] = parts if is_list(field) else text
    return values


def _read_config(model: type[BaseModel], path: Path) -> dict[str, Any]:
    import tomllib

    text = read_text(path)
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        line = re.search(r"line (\d+)", str(error))
        raise InvalidInput(
            f"{path} is not valid TOML at {line[0] if line else 'its end'}; "
            'write each setting once, like share = ["~/Music"], with text in quotes'
        ) from error
    values = {}
    for key, value in document.items():
        name = key.replace("-", "_").lower()
        field = _fields(model).get(name)
        if field is None:
            raise InvalidInput(f"unknown setting {key!r} in {path}{_suggest(name, model.model_fields)}")
        if name in values:
            raise InvalidInput(f"{path} gives {name} twice, in two spellings")
        if isinstance(value, bool) and not mentions(field.annotation, bool):
            raise InvalidInput(f"{name} in {path}: it takes a value, and is no switch")
        if is_list(field) and not isinstance(value, list):
            value = [value]
        values[name] = _beside(path, value) if is_path(field) else value
    return values


def _beside(config: Path, value: Any) -> Any:
    """A relative path in the file means the same wherever the daemon is started."""
    if isinstance(value, list):
        return [_beside(config, each) for each in value]
    return config.parent / Path(os.fsdecode(value.encode())).expanduser() if isinstance(value, str) else value


def _suggest(name: str, known: Iterable[str]) -> str:
    close = _close_to(name, known, 0.6)
    return f"; did you mean {close[0]}?" if close else ""


def _close_to(name: str, known: Iterable[str], cutoff: float) -> list[str]:
    import difflib

    return difflib.get_close_matches(name, list(known), n=1, cutoff=cutoff)


def is_list(field: FieldInfo) -> bool:
    return typing.get_origin(field.annotation) is list


def is_path(field: FieldInfo) -> bool:
    return mentions(field.annotation, Path)


def mentions(annotation: Any, kind: type) -> bool:
    return annotation is kind or any(mentions(part, kind) for part in typing.get_args(annotation))
