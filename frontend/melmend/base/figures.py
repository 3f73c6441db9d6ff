"""matplotlib, imported on use, with no screen and no global state."""

import io
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from melmend.base.atomic import atomic_write

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DOTS_PER_INCH = 110
# How one of our pictures starts. The last bytes are DOTS_PER_INCH in dots per metre.
PNG_START = rb"\x89PNG.{0,60}tEXtSoftware\0Matplotlib.{0,80}pHYs\0\0\x10\xeb"


def new_figure(width_inches: float, height_inches: float) -> "Figure":
    from matplotlib.figure import Figure

    return Figure((width_inches, height_inches), dpi=DOTS_PER_INCH, layout="constrained")


def as_label(text: str) -> str:
    """Text that matplotlib will not take for mathematics."""
    valid_text = text.encode(errors="replace").decode()  # a file's name may hold bytes that are no characters
    return valid_text.replace("$", r"\$")


def png_bytes(figure: "Figure") -> bytes:
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        figure.savefig(content, format="png")
    return content.getvalue()


def save_png(figure: "Figure", path: Path) -> None:
    with atomic_write(path) as file:
        file.write(png_bytes(figure))
