"""A system is one row of a table: a front end, its recognizer, and the settings that are left to tune."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple


class Grid(NamedTuple):
    """Choices to try on the tuning speakers, in these conditions. Each choice is some settings."""

    choices: tuple[tuple[str, ...], ...]
    conditions: tuple[str, ...]


def grid(key: str, values: tuple[object, ...], conditions: tuple[str, ...]) -> Grid:
    choices = tuple((f"{key}={value}",) for value in values)
    return Grid(choices, conditions)


@dataclass(frozen=True)
class System:
    """`settings` are as for `--set`. A $NAME in them is a model of `material.py`, or one of `cells.py`'s values."""

    config: str | dict
    settings: tuple[str, ...] = ()
    free: tuple[Grid, ...] = ()  # tuned in turn
    front_end: str = "etsi"  # that its recognizer was trained on
    recognizer: Literal["clean", "mllr", "matched"] = "clean"
    hears_clean: bool = False
    only_digits: bool = False

    def with_(self, *settings: str) -> "System":
        return replace(self, settings=self.settings + settings)

    def adapted(self) -> "System":
        return replace(self, recognizer="mllr")

    def with_mean_kept(self) -> "System":
        """With no mean removal, in training or in testing."""
        return replace(self.with_("profile.zero_mean=false"), front_end="etsi-mean-kept")

    def on_digits(self) -> "System":
        return replace(self.with_("recognizer.lm=$digits_lm"), only_digits=True)
