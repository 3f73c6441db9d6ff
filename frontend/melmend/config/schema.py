"""A JSON Schema of the YAML, installed plugins included, for editors."""

from typing import Any

from melmend.audio.options import InputOptions
from melmend.base.options import Options
from melmend.config.layers import LIST_SECTIONS
from melmend.config.registry import Registry
from melmend.config.resolved import SECTION_KINDS
from melmend.features.profile import profiles_of


def _forms(kind: type[Options], names: list[str], definitions: dict[str, Any]) -> list[dict[str, Any]]:
    """The ways to write a section: a bare name, or options with or without the name, which `extends` may supply."""
    schema = kind.model_json_schema()
    definitions |= schema.pop("$defs", {})
    schema.pop("required", None)
    training_reference = schema["properties"].get("training", {}).get("$ref")
    if training_reference:  # training options may also stand among the others
        training = definitions[training_reference.rpartition("/")[2]]
        schema["properties"] = training["properties"] | schema["properties"]
    schema["properties"]["name"] = {"enum": names}
    return [{"enum": names}, schema]


def config_schema(registry: Registry) -> dict[str, Any]:
    definitions: dict[str, Any] = {}
    profile_forms = []
    for family in dict.fromkeys(entry.family for entry in registry.profiles()):
        profile_forms += _forms(family, list(profiles_of(family)), definitions)
    properties: dict[str, Any] = {
        "version": {"type": "integer", "description": "Of the format, as `melmend config` prints it"},
        "extends": {"type": "string", "description": "A preset or a file to start from"},
        "input": InputOptions.model_json_schema(),
        "profile": {"anyOf": profile_forms},
    }
    for key, kind in SECTION_KINDS.items():
        method_forms = []
        for entry in registry.entries(kind):
            method_forms += _forms(entry.method, [entry.method.name], definitions)
        definitions[kind] = {"anyOf": method_forms}
        one_method = {"$ref": f"#/$defs/{kind}"}
        properties[key] = {"anyOf": [one_method, {"type": "null"}]}
        if key in LIST_SECTIONS:
            properties[key]["anyOf"].append({"type": "array", "items": one_method})
            properties[kind] = properties[key]  # the singular is allowed too
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "melmend configuration",
        "type": "object",
        "additionalProperties": False,
        "properties": properties,
        "$defs": definitions,
    }
