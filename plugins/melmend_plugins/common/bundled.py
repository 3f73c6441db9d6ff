"""Where the built-in methods keep their models."""

from pathlib import Path

from melmend import Trainable


class Bundled(Trainable):
    """A method that learns, and whose default models ship with melmend."""

    bundled_models = Path(__file__).parents[1] / "models"
