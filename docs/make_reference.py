"""Writes docs/api.md from the public names' docstrings: make_reference.py"""

import inspect
import re
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from pathlib import Path
from types import ModuleType

import melmend
import melmend_integration
from melmend import damage, testing
from melmend_plugins import gaussian

PAGE = Path(__file__).with_name("api.md")
INTRODUCTION = """# API reference

Every public name, with the ones that most programs need first. `docs/make_reference.py` makes this page from the
docstrings.

A *frame* is one step of the analysis, usually 10 ms. A *band* is one mel filter, and a *cell* is one band in one frame.
A *log-mel* is an array of (frames, bands) that holds natural logs, whose unit is the *nat*."""

# Each name is in `melmend` unless it says otherwise. Whatever `melmend` has beyond these is listed as a helper.
MAIN_NAMES = {
    "What most programs need": [
        "FrontEnd",
        "Result",
        "Stream",
        "AudioStream",
        "Transcriber",
        "Event",
        "Word",
        "Meaning",
        "melmend_integration.Decoder",
        "Profile",
        "MelmendError",
        "ConfigError",
        "InputError",
    ],
    "In place of other libraries' names": [
        "melmend_integration.LiveSpeech",
        "melmend_integration.AudioFile",
        "melmend_integration.Pocketsphinx",
        "melmend_integration.recognize_melmend",
    ],
    "Writing a plugin": [
        "Method",
        "Options",
        "Enhancer",
        "MaskEstimator",
        "Reconstructor",
        "Corrector",
        "RecognizingCorrector",
        "Utterance",
        "Mask",
        "Repair",
        "Shaping",
        "Spectra",
        "Trainable",
        "TrainingData",
        "Example",
        "Model",
        "Recognizer",
        "AudioRecognizer",
        "RecognitionStream",
        "Judgement",
        "Writer",
        "CorpusReader",
        "ConfigReader",
        "Recording",
        "hookimpl",
        "Registry",
        "PluginError",
        "melmend.testing.check_method",
    ],
}
MODULES = {module.__name__: module for module in (melmend, melmend_integration, testing, damage, gaussian)}


def own_functions(module: ModuleType) -> list[str]:
    return [name for name, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__]


def sections() -> dict[str, list[str]]:
    """The names under each heading."""
    listed = {name for names in MAIN_NAMES.values() for name in names}
    helpers = [name for name in melmend.__all__ if name not in listed]
    return MAIN_NAMES | {
        "Helpers and further types": [*helpers, "melmend_integration.HtkFile", "melmend_integration.read_htk"],
        "Damaging speech": [f"melmend.damage.{name}" for name in own_functions(damage) if not name.startswith("_")],
        "Gaussian mixtures": [f"melmend_plugins.gaussian.{name}" for name in gaussian.__all__],
    }


def public_names() -> list[str]:
    return [name for names in sections().values() for name in names]


def value_of(name: str) -> object:
    module, _, attribute = name.rpartition(".")
    return getattr(MODULES[module or "melmend"], attribute)


def call_of(name: str, function: object) -> str:
    """Without the annotations, whose spelling varies with Python's version."""
    parameters = inspect.signature(function).parameters.values()
    given = [parameter for parameter in parameters if parameter.name not in ("self", "cls")]
    bare = [parameter.replace(annotation=parameter.empty) for parameter in given]
    signature = str(inspect.Signature(bare))
    return name + re.sub(r"<[^>]*>", "…", signature)  # an object's repr may hold its address


def text_of(value: object) -> str:
    """Its own docstring: not an inherited one, nor the signature that a dataclass gets for one."""
    docstring = vars(value).get("__doc__") if inspect.isclass(value) else value.__doc__
    text = inspect.cleandoc(docstring or "")
    is_signature = text.startswith(f"{getattr(value, '__name__', '')}(")
    return "" if is_signature else text


def own_attributes(kind: type) -> dict[str, object]:
    """What the class defines, and what it inherits from classes of melmend's that have no entry of their own."""
    public = [value_of(name) for name in public_names()]
    public_bases = [base for base in kind.__mro__[1:] if base in public]
    attributes = {}
    for source in kind.__mro__:
        is_shown_elsewhere = any(issubclass(base, source) for base in public_bases)
        if source is kind or (source.__module__.startswith("melmend.") and not is_shown_elsewhere):
            attributes |= {name: value for name, value in vars(source).items() if name not in attributes}
    return attributes


def members(kind: type) -> Iterator[tuple[str, str]]:
    """Each public method and property of the class, as its call and its text. A plain override is left out."""
    field_names = {field.name for field in fields(kind)} if is_dataclass(kind) else set()
    for name, member in own_attributes(kind).items():
        function = getattr(member, "__func__", None) or getattr(member, "fget", None) or member
        is_private = name.startswith(("_", "model_post")) and name != "__call__"
        if is_private or name in field_names or not inspect.isfunction(function):
            continue
        text = " ".join(text_of(function).split())
        if not text and hasattr(kind.__mro__[1], name) and name != "__call__":
            continue
        if isinstance(member, property):
            yield name, text
        else:
            yield call_of("" if name == "__call__" else name, function), text


def signature_of(name: str, value: object) -> str:
    if is_dataclass(value):
        field_names = ", ".join(field.name for field in fields(value))
        return f"`{name}({field_names})`"
    function = vars(value).get("__init__") if inspect.isclass(value) else inspect.unwrap(value)
    return f"`{call_of(name, function)}`" if inspect.isfunction(function) else ""


def summary_of(value: object) -> str:
    if value is melmend.hookimpl:
        return "Marks a plugin's `register_*` function for pluggy. [Writing a plugin](plugins.md) shows its use."
    return text_of(value)


def described(name: str) -> Iterator[str]:
    value = value_of(name)
    yield f"### {name}"
    if name == "Hearing":
        yield "The older name of `RecognitionStream`."
        return
    yield signature_of(name.rpartition(".")[2], value)
    yield summary_of(value)
    if inspect.isclass(value):
        yield "\n".join(f"- `{call}` {text}".rstrip() for call, text in members(value))


def undescribed() -> list[str]:
    """The public names and members that have no text."""
    missing = []
    for name in public_names():
        value = value_of(name)
        if not summary_of(value):
            missing.append(name)
        if inspect.isclass(value):
            missing += [f"{name}.{call}" for call, text in members(value) if not text]
    return missing


def page() -> str:
    parts = [INTRODUCTION]
    for heading, names in sections().items():
        parts.append(f"## {heading}")
        for name in names:
            parts += described(name)
    return "\n\n".join(filter(None, parts)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
