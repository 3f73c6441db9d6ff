"""What every plugin class has. A method's fields are its options in YAML."""

from typing import ClassVar

from melmend.base.options import Options
from melmend.features.profile import Profile


class Method(Options):
    """The first line of a method's docstring is what `melmend plugins` shows."""

    name: ClassVar[str]
    kind: ClassVar[str]
    paper: ClassVar[str] = ""
    needs_clean: ClassVar[bool] = False  # an oracle: it reads `utterance.clean`

    def check(self, profile: Profile) -> None:
        """Raise ConfigError, with the reason, if this method cannot work on the profile."""
