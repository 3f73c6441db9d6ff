"""Observed, mask, repaired and clean, one above the other."""

import math
from typing import TYPE_CHECKING

import numpy as np

from melmend.base.figures import as_label, new_figure
from melmend.contract.mask import Mask
from melmend.engine.file_run import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

WIDTH_INCHES = 10
PANEL_INCHES = 1.6
MARGIN_INCHES = 0.7
RANGE_DB = 70
MAX_COLUMNS = 2000
TICKS_HZ = (250, 500, 1000, 2000, 4000, 6000, 10000, 16000)
MASK_COLOURS = {"reliable": (1.0, 1.0, 1.0), "under noise": (0.9, 0.55, 0.1), "outside the channel": (0.25, 0.4, 0.7)}


def _mask_image(mask: Mask) -> np.ndarray:
    """(frames, bands, 3): each cell's colour."""
    reliable, bounded, erased = map(np.array, MASK_COLOURS.values())
    reliability = mask.reliability[..., None]
    blend = reliability * reliable + (1 - reliability) * bounded
    return np.where(mask.erased[..., None], erased, blend).clip(0, 1)


def _images(result: Result, mask: Mask) -> dict[str, np.ndarray]:
    """Each panel's cells, by its title. A long recording is thinned out."""
    frames = slice(None, None, math.ceil(len(result.observed) / MAX_COLUMNS))
    peak = max(result.observed.max(), result.repaired.max())

    def under_peak_db(log_mel: np.ndarray) -> np.ndarray:
        return (log_mel[frames] - peak) / result.profile.nats_per_db

    images = {
        "Observed": under_peak_db(result.observed),
        "Mask": _mask_image(Mask(mask.reliability[frames], mask.erased[frames])),
        "Repaired": under_peak_db(result.repaired),
    }
    if result.clean is not None:
        images["Clean"] = under_peak_db(result.clean)
    return images


def _label_frequencies(panel: "Axes", centres_hz: np.ndarray) -> None:
    ticks_hz = [hz for hz in TICKS_HZ if centres_hz[0] <= hz <= centres_hz[-1]]
    tick_bands = np.interp(ticks_hz, centres_hz, np.arange(len(centres_hz)))
    panel.set_yticks(tick_bands, map(str, ticks_hz))
    panel.set_ylabel("Hz")


def _explain_mask_colours(panel: "Axes") -> None:
    from matplotlib.patches import Patch

    keys = [Patch(facecolor=colour, edgecolor="0.3", label=name) for name, colour in MASK_COLOURS.items()]
    panel.legend(
        handles=keys, loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderaxespad=0, borderpad=0.1
    )


def draw(result: Result, mask: Mask, title: str, start_s: float = 0.0) -> "Figure":
    """The figure for a recording of at least one frame, whose time axis starts at `start_s`."""
    profile = result.profile
    images = _images(result, mask)
    figure = new_figure(WIDTH_INCHES, MARGIN_INCHES + PANEL_INCHES * len(images))
    panels = figure.subplots(len(images), sharex=True)
    end_s = start_s + len(result.observed) / profile.frames_per_s
    extent = (start_s, end_s, -0.5, profile.bands - 0.5)
    for panel, (name, cells) in zip(panels, images.items(), strict=True):
        by_band = cells.swapaxes(0, 1)
        image = panel.imshow(by_band, "magma", aspect="auto", origin="lower", extent=extent, vmin=-RANGE_DB, vmax=0)
        _label_frequencies(panel, profile.band_centres_hz)
        panel.set_title(name, loc="left", fontsize="medium")
    _explain_mask_colours(panels[1])
    panels[-1].set_xlabel("Time (s)")
    figure.colorbar(image, ax=panels, label="dB under the peak", pad=0.015, aspect=35)
    figure.suptitle(as_label(title))
    return figure
