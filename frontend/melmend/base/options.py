"""Typed options, and their errors in the words of the file that set them."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from melmend.base.errors import ConfigError, did_you_mean

MAX_QUOTED_CHARACTERS = 200  # of a wrong value, in an error


class Options(BaseModel):
    """A base class for options: a frozen pydantic model whose fields are keys in YAML. It refuses unknown keys."""

    # Schemas are built on first use: most methods are never used in a run, and start-up counts.
    model_config = ConfigDict(
        extra="forbid", frozen=True, defer_build=True, allow_inf_nan=False, protected_namespaces=()
    )

    @classmethod
    def model_json_schema(cls, *arguments: Any, **keywords: Any) -> dict[str, Any]:
        """Returns the options as a JSON Schema, the same in every supported version of pydantic."""
        for field in cls.model_fields.values():
            if isinstance(field.default, BaseModel):
                # pydantic before 2.14 cannot write out a default whose class has not been built yet.
                type(field.default).model_rebuild()
        schema = super().model_json_schema(*arguments, **keywords)
        for option in schema.get("properties", {}).values():
            if len(option.get("allOf", ())) == 1:  # how pydantic 2.7 wraps a reference to nested options
                option.update(option.pop("allOf")[0])
        return schema


OptionsT = TypeVar("OptionsT", bound=Options)


def _known_keys(kind: type[Options]) -> set[str]:
    """Its own keys, and those of the options nested in it."""
    keys = set(kind.model_fields)
    for field in kind.model_fields.values():
        keys.update(getattr(field.annotation, "model_fields", ()))
    return keys


def _explain(fault: Mapping[str, Any], kind: type[Options], place_of: Callable[[str], str]) -> str:
    """One of pydantic's errors as a message for the user."""
    key = ".".join(str(part) for part in fault["loc"])
    outermost_key = key.partition(".")[0]
    place = place_of(outermost_key)
    if fault["type"] == "extra_forbidden":
        innermost_key = key.rpartition(".")[2]
        return f"{place}: unknown key '{key}'; {did_you_mean(innermost_key, _known_keys(kind))}"

    cause = fault["msg"].removeprefix("Value error, ")
    if key and fault["type"] != "missing":
        given = repr(fault["input"])[:MAX_QUOTED_CHARACTERS]
        cause += f", not {given}"
    return ": ".join(part for part in (place, key, cause) if part)


def validate(kind: type[OptionsT], values: Mapping[str, Any], place: Callable[[str], str]) -> OptionsT:
    """Builds the options, or raises ConfigError. `place` takes a key, and names the file and section that set it."""
    try:
        return kind.model_validate(dict(values))
    except ValidationError as error:
        raise ConfigError(_explain(error.errors()[0], kind, place)) from None
