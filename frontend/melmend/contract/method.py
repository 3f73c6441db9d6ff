"""What every plugin class has. A method's fields are its options in YAML."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

from melmend.base.options import Options
from melmend.features.profile import Profile

# Functions that the base classes gained after the first release. An older plugin may have an option of such a name.
_LATER_HOOKS = (
    "frames_ahead",
    "start_stream",
    "serving",
    "any_rate",
    "reconstruct_in_full",
    "check_model",
    "could_have_written",
    "companion_files",
    "for_audio",
    "start_shaping",
    "starting_mean",
    "default_strength",
    "start_recognition",
    "decode_frames",
    "judge_command",
    "start_proposing",
    "check_keyword",
    "rejects",
    "holds_result",
    "runs_command",
)
warnings.filterwarnings("ignore", f'Field name "({"|".join(_LATER_HOOKS)})" in .* shadows', UserWarning)


class Method(Options):
    """The base of every class that a plugin offers, profiles apart. Its fields are its options in YAML.

    `name` is what a configuration calls it, and the first line of its docstring is what `melmend plugins` shows.
    `paper` says where it was published. An oracle, which reads `utterance.clean`, sets `needs_clean`.
    """

    name: ClassVar[str]
    kind: ClassVar[str]
    paper: ClassVar[str] = ""
    needs_clean: ClassVar[bool] = False

    def check(self, profile: Profile) -> None:
        """Raise ConfigError, with the reason, if this method cannot work on the profile."""


def own_hook(method: Method, base: type[Method], name: str) -> Callable[..., Any]:
    """The method's function `name`, or the base's where a plugin older than that hook has an option of the name."""
    function = getattr(method, name)
    if callable(function):
        return function
    return partial(getattr(base, name), method)
