"""A resolved configuration: every method chosen and every option checked."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, get_args

import yaml

from melmend.audio.options import USUAL_RATE_HZ, InputOptions
from melmend.base.errors import ConfigError, did_you_mean
from melmend.base.options import Options, OptionsT, validate
from melmend.config.layers import ConfigSource, Layers, Section, load_layers, method_for, override
from melmend.config.registry import Registry
from melmend.config.versions import VERSION
from melmend.contract.formats import Writer
from melmend.contract.method import Method, own_hook
from melmend.contract.recognizer import Recognizer
from melmend.contract.stages import (
    Corrector,
    Enhancer,
    MaskEstimator,
    RecognizingCorrector,
    Reconstructor,
    Stage,
    frames_ahead_of,
)
from melmend.contract.trainable import Trainable
from melmend.features.profile import Profile, family_name

SECTION_KINDS = {
    "enhancers": "enhancer",
    "masks": "mask",
    "reconstructor": "reconstructor",
    "correctors": "corrector",
    "recognizer": "recognizer",
    "output": "writer",
}
TYPICAL_RATE_HZ = USUAL_RATE_HZ  # stands in, before a file is open, where the profile takes each file's own


@dataclass(frozen=True)
class Config:
    """The sections of a configuration, as checked objects."""

    input: InputOptions
    profile: Profile
    enhancers: tuple[Enhancer, ...]
    masks: tuple[MaskEstimator, ...]
    reconstructor: Reconstructor | None
    correctors: tuple[Corrector, ...]
    recognizer: Recognizer
    output: Writer

    def stages(self) -> Iterator[Stage]:
        """In the order in which they run."""
        yield from self.enhancers
        yield from self.masks
        if self.reconstructor:
            yield self.reconstructor
        yield from self.correctors

    @property
    def repairs(self) -> bool:
        return bool(self.enhancers or self.masks or self.reconstructor or self.correctors)

    @cached_property
    def passage_stage(self) -> Stage | None:
        """The first stage that needs whole passages. If there is one, every stage gets them."""
        for stage in self.stages():
            if isinstance(stage, RecognizingCorrector):
                return stage
            if frames_ahead_of(stage, self.profile.at_rate(TYPICAL_RATE_HZ)) is None:
                return stage
        return None

    @property
    def is_live(self) -> bool:
        """Whether frames flow straight through the stages, with no wait for a passage."""
        return self.passage_stage is None

    @property
    def needs_clean(self) -> bool:
        return any(stage.needs_clean for stage in self.stages())

    def check(self) -> None:
        """Refuse, before any audio is read, what cannot work together."""
        takes_any_rate = all(type(stage).any_rate for stage in self.stages())
        if self.profile.sample_rate_hz is None and not takes_any_rate:
            raise ConfigError(
                f"repair needs one sample rate, but profile {self.profile.name} has none: set "
                "profile.sample_rate_hz, or SOURCERATE in an HCopy configuration"
            )
        if self.reconstructor is not None:
            self._check_masks_for(self.reconstructor)
        self._check_correctors()
        for stage in self.stages():
            stage.check(self.profile.at_rate(TYPICAL_RATE_HZ))

    def _check_masks_for(self, reconstructor: Reconstructor) -> None:
        if reconstructor.needs_mask and not self.masks:
            raise ConfigError(f"reconstructor '{reconstructor.name}' needs a mask, and `masks` is empty")
        for mask in self.masks:
            if reconstructor.needs_whole_bands and not mask.whole_bands:
                raise ConfigError(
                    f"reconstructor '{reconstructor.name}' rebuilds whole missing bands, "
                    f"but mask '{mask.name}' marks single cells"
                )

    def _check_correctors(self) -> None:
        for corrector in self.correctors:
            if not self.profile.is_cepstral:
                raise ConfigError(f"corrector '{corrector.name}' works on cepstra, not on {self.profile.output}")
            if isinstance(corrector, RecognizingCorrector):
                if corrector is not self.correctors[-1]:
                    raise ConfigError(f"corrector '{corrector.name}' consults the recognizer, so it must come last")
                self.recognizer.check(self.profile)

    def settings(self) -> dict[str, Any]:
        """As YAML would hold it, with every default written out. Loading it gives this configuration again."""

        def described(method: Method) -> dict[str, Any]:
            return {"name": method.name, **method.model_dump(mode="json")}

        return {
            "version": VERSION,
            "input": self.input.model_dump(mode="json"),
            "profile": self.profile.model_dump(mode="json"),
            "enhancers": [described(method) for method in self.enhancers],
            "masks": [described(method) for method in self.masks],
            "reconstructor": described(self.reconstructor) if self.reconstructor else None,
            "correctors": [described(method) for method in self.correctors],
            "recognizer": described(self.recognizer),
            "output": described(self.output),
        }

    def as_yaml(self) -> str:
        return yaml.safe_dump(self.settings(), sort_keys=False, allow_unicode=True)


def _takes_a_path(kind: type[Options], option: str) -> bool:
    if option not in kind.model_fields:
        return False
    annotation = kind.model_fields[option].annotation
    return annotation is Path or Path in get_args(annotation)


def _options(kind: type[OptionsT], section: Section, key: str, defaults: dict[str, Any] | None = None) -> OptionsT:
    """The section's layers, merged and checked. An error names the layer that set the faulty option."""
    values = dict(defaults or {})
    origins: dict[str, str] = {}
    for update in section.updates:
        given = kind.with_training_apart(update.values) if issubclass(kind, Trainable) else update.values
        for option, value in given.items():
            if _takes_a_path(kind, option) and isinstance(value, str | Path):
                value = (update.folder / Path(value).expanduser()).absolute()
            if isinstance(value, Mapping) and isinstance(values.get(option), Mapping):
                value = {**values[option], **value}
            values[option] = value
            origins[option] = update.origin
    return validate(kind, values, lambda option: f"{origins.get(option, section.origin)}: {key}")


def _only_section(layers: Layers, key: str) -> Section:
    """A section that holds one entry. It is empty if no layer gives it."""
    sections = layers.get(key)
    return sections[0] if sections else Section("configuration")


def _method(section: Section, key: str, registry: Registry, default_name: str | None = None) -> Any:
    name = section.name or default_name
    if name is None:
        raise ConfigError(f"{section.origin}: {key}: there is no method to take these options; give its `name`")
    method_class = registry.find(SECTION_KINDS[key], name, f"{section.origin}: {key}")
    return _options(method_class, section, key)


def _stages(layers: Layers, key: str, registry: Registry, recognizer: Recognizer) -> tuple[Any, ...]:
    stages = [_method(section, key, registry) for section in layers.get(key, [])]
    return tuple(own_hook(stage, Stage, "serving")(recognizer) for stage in stages)


def _family_of(section: Section, named_family: type[Profile], registry: Registry) -> type[Profile]:
    """The named profile's own family, unless a layer sets `family` to another."""
    updates = [update for update in section.updates if "family" in update.values]
    if not updates:
        return named_family
    name = str(updates[-1].values["family"])
    families = {family_name(entry.family): entry.family for entry in registry.profiles()}
    families[family_name(named_family)] = named_family
    if name not in families:
        raise ConfigError(f"{updates[-1].origin}: profile: unknown family '{name}'; {did_you_mean(name, families)}")
    return families[name]


def _profile(layers: Layers, registry: Registry, recognizer: Recognizer) -> Profile:
    section = _only_section(layers, "profile")
    entry = registry.find_profile(section.name or method_for("profile"), f"{section.origin}: profile")
    keys = entry.keys
    if entry.family.follows_recognizer:
        keys |= recognizer.front_end()
    return _options(_family_of(section, entry.family, registry), section, "profile", keys)


def _input_options(layers: Layers) -> InputOptions:
    section = _only_section(layers, "input")
    if section.name:
        raise ConfigError(f"{section.origin}: input: expected options, not the name '{section.name}'")
    return _options(InputOptions, section, "input")


def resolve(source: ConfigSource, overrides: Sequence[str], registry: Registry) -> Config:
    """The configuration that a preset, file or dict describes, with each `key=value` of `overrides` applied."""
    layers = load_layers(source, registry)
    override(layers, overrides)
    recognizer = _method(_only_section(layers, "recognizer"), "recognizer", registry, method_for("recognizer"))
    output = _method(_only_section(layers, "output"), "output", registry, method_for("writer"))

    reconstructors = _stages(layers, "reconstructor", registry, recognizer)
    reconstructor = reconstructors[0] if reconstructors else None
    if reconstructor and reconstructor.needs_mask and "masks" not in layers:  # so that its name alone is enough
        role = "band-mask" if reconstructor.needs_whole_bands else "soft-mask"
        layers["masks"] = [Section("configuration", method_for(role))]

    return Config(
        input=_input_options(layers),
        profile=_profile(layers, registry, recognizer),
        enhancers=_stages(layers, "enhancers", registry, recognizer),
        masks=_stages(layers, "masks", registry, recognizer),
        reconstructor=reconstructor,
        correctors=_stages(layers, "correctors", registry, recognizer),
        recognizer=recognizer,
        output=output,
    )
