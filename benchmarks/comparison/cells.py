"""One system on one damage: its errors in each utterance."""

import json
import logging
import zlib
from dataclasses import astuple, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import melmend
from comparison.experiments import System
from comparison.material import PLUGINS, Material, filled, missing_hz, rate_hz_of
from melmend.evaluation.statistics import count_errors


class Cell(NamedTuple):
    system: System
    damage: str
    repeat: int  # the draw of the noise and the recognizer's seed
    part: str = "test"


def _settings(material: Material, cell: Cell) -> list[str]:
    system, damage, _, part = cell

    def value(name: str) -> object:
        if name == "clean_speech":
            return str(material.speech(part, "clean", rate_hz_of(system.front_end)))
        if name == "drop_rate":
            return int(damage[:-1]) / 100
        return missing_hz(damage) if name == "missing_hz" else str(material.fitted(name, damage))

    return filled(system.settings, lambda name: json.dumps(value(name)))


def _name(cell: Cell) -> str:
    """It changes with the recipe, and tables that have a system in common share its cells."""
    recipe = json.dumps(astuple(cell.system))
    kind = "network" if "network" in recipe else "published"
    return f"{kind}-{zlib.crc32(recipe.encode()):08x}-{cell.part}-{cell.damage}-{cell.repeat}"


def _front_end(material: Material, cell: Cell) -> melmend.FrontEnd:
    system, damage, seed, _ = cell
    recognizer = material.recognizer(system.front_end, seed, damage if system.recognizer == "matched" else "clean")
    settings = [f"recognizer={json.dumps(recognizer)}", *_settings(material, cell)]
    settings += [f"masks.seed={seed}"] if "%" in damage else []
    front_end = melmend.FrontEnd(system.config, overrides=settings, plugins=PLUGINS)
    if system.recognizer != "mllr":
        return front_end
    transform = material.transform(_name(cell), front_end, system.front_end, damage, seed)
    return melmend.FrontEnd(system.config, overrides=[*settings, f"recognizer.mllr={json.dumps(str(transform))}"])


def counts(material: Material, cell: Cell) -> np.ndarray:
    """(utterances, 2): errors and words."""
    cell = cell._replace(system=tuned(material, cell.system))

    def make(path: Path) -> None:
        logging.getLogger("melmend").setLevel(logging.ERROR)
        front_end, rate_hz, found = _front_end(material, cell), rate_hz_of(cell.system.front_end), []
        clean = material.speech(cell.part, "clean", rate_hz)
        heard = clean if "%" in cell.damage else material.speech(cell.part, cell.damage, rate_hz, cell.repeat)
        for key, text in melmend.read_table(heard / "text").items():
            twin = clean / f"{key}.wav" if cell.system.hears_clean else None
            words = front_end.decode(heard / f"{key}.wav", clean=twin)
            found.append(count_errors(text, " ".join(word.text for word in words)))
        path.write_text(json.dumps(found))

    return np.array(json.loads(material.made(f"cells/{_name(cell)}.json", make).read_text()))


def tuned(material: Material, system: System) -> System:
    """With the choice of each grid that makes the fewest errors on the development speakers."""

    def errors(conditions: tuple[str, ...], choice: System) -> int:
        cells = (Cell(choice, damage, 0, "development") for damage in conditions)
        return sum(counts(material, cell)[:, 0].sum() for cell in cells)

    chosen = replace(system, free=())
    for grid in system.free:
        chosen = min((chosen.with_(*settings) for settings in grid.choices), key=partial(errors, grid.conditions))
    return chosen
