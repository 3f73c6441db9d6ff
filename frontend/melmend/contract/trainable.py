"""A method that learns, and how it finds its model."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, ClassVar
from weakref import WeakKeyDictionary

import numpy as np
from pydantic import Field, model_validator

from melmend.base.errors import ConfigError
from melmend.contract.method import Method, own_hook
from melmend.contract.model_file import Model, load_model
from melmend.contract.training import TrainingData
from melmend.features.profile import Profile, profiles_of

_checked_by = WeakKeyDictionary[Model, set[type]]()  # the methods whose `check_model` each model has passed


class Trainable(Method):
    """Mix this in for a method that learns: `melmend train` calls `fit` and stores what it returns.

    Options that only `fit` reads go in a field `training`, whose type is a subclass of `Options`.
    """

    bundled_models: ClassVar[Path | None] = None  # a folder of `<model kind>.<anything>.npz`

    model: Path | None = Field(None, description="A file from `melmend train`; null: the bundled one for the profile")

    @classmethod
    def with_training_apart(cls, values: Mapping[str, Any]) -> dict[str, Any]:
        """Takes options by name, and returns them with any that belong under `training` moved there."""
        training_type = getattr(cls.model_fields.get("training"), "annotation", None)
        training_keys = getattr(training_type, "model_fields", {}).keys() - cls.model_fields.keys()
        moved = {key: value for key, value in values.items() if key in training_keys}
        nested = values.get("training", {})
        if not moved or not isinstance(nested, Mapping):
            return dict(values)
        others = {key: value for key, value in values.items() if key not in moved}
        return others | {"training": {**nested, **moved}}

    @model_validator(mode="before")
    @classmethod
    def _training_apart(cls, values: Any) -> Any:
        return cls.with_training_apart(values) if isinstance(values, Mapping) else values

    @property
    def model_kind(self) -> str:
        """The label in its model files; by default its name. Methods with the same kind read each other's files."""
        return self.name

    @abstractmethod
    def fit(self, data: TrainingData) -> Mapping[str, np.ndarray]:
        """Learns from the data, and returns the named arrays to store in the model file."""

    def model_path(self, profile: Profile) -> Path:
        """Returns the file in the `model` option, or else the bundled one for the profile. Raises ConfigError."""
        path = self.model or _bundled_model(self.bundled_models, self.model_kind, profile)
        if path is None:
            advice = self._training_advice(profile)
            raise ConfigError(f"{self.kind} '{self.name}' has no model for profile {profile.name}; {advice}")
        return path

    def load(self, profile: Profile) -> Model:
        """Returns the model, which each process reads only once. Raises ConfigError if it does not fit."""
        path = self.model_path(profile)
        model = load_model(path)
        if model.kind != self.model_kind:
            raise ConfigError(f"{path}: holds a '{model.kind}' model, but '{self.name}' needs '{self.model_kind}'")
        mismatch = model.mismatch(profile)
        if mismatch:
            raise ConfigError(f"{path}: {mismatch}; {self._training_advice(profile)}")
        checked_by = _checked_by.setdefault(model, set())
        if type(self) not in checked_by:
            own_hook(self, Trainable, "check_model")(model, profile)
            checked_by.add(type(self))
        return model

    def check_model(self, model: Model, profile: Profile) -> None:
        """Override this to call `model.expect` on every array that the method reads. It runs once for each file."""

    def check(self, profile: Profile) -> None:
        self.load(profile)

    def _training_advice(self, profile: Profile) -> str:
        family = type(profile)
        is_named_profile = profile.name in profiles_of(family) and profile == family.named(profile.name)
        has_default_options = self.model_fields_set <= {"model"}
        config = profile.name if is_named_profile and has_default_options else "YOUR_CONFIG"
        command = f"melmend train CLEAN_SPEECH -c {config} --method {self.name} -o {self.name}.npz"
        return f"make one with `{command}` and name that file in its `model` option"


@lru_cache(maxsize=64)
def _bundled_model(folder: Path | None, model_kind: str, profile: Profile) -> Path | None:
    """The first file of that kind in the folder which was fitted for the profile's spectrogram."""
    if folder is None:
        return None
    for path in sorted(folder.glob(f"{model_kind}.*.npz")):
        if not load_model(path, header_only=True).mismatch(profile):
            return path
    return None
