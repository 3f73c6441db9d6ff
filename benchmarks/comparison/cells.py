"""A cell of a table is one system on one damage. Its result is the errors in each utterance."""

import json
import logging
import zlib
from dataclasses import astuple, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

import melmend
from comparison.conditions import drop_rate, is_drops, missing_hz
from comparison.material import PLUGINS, Material, filled, rate_hz_of
from comparison.systems import Grid, System
from melmend.evaluation.statistics import count_errors


class Cell(NamedTuple):
    system: System
    damage: str
    repeat: int  # the draw of the noise and the recognizer's seed
    part: str = "test"


def _speech(material: Material, cell: Cell, damage: str) -> Path:
    part = f"digits-{cell.part}" if cell.system.only_digits else cell.part
    return material.speech.folder(part, damage, rate_hz_of(cell.system.front_end), cell.repeat)


def _value_of(name: str, material: Material, cell: Cell) -> object:
    """What a $NAME in a system's settings stands for."""
    if name == "missing_hz":
        return missing_hz(cell.damage)
    if name == "drop_rate":
        return drop_rate(cell.damage)
    if name == "clean_speech":
        return str(_speech(material, cell, "clean"))
    if name == "digits_lm":
        return str(material.digits_lm())
    if name == "phone_lm":
        return str(material.phone_lm())
    return str(material.fitted(name, cell.damage))


def _name(cell: Cell) -> str:
    """It changes with the recipe, and tables that have a system in common share its cells."""
    recipe = json.dumps(astuple(cell.system))
    kind = "network" if "network" in recipe else "published"
    return f"{kind}-{zlib.crc32(recipe.encode()):08x}-{cell.part}-{cell.damage}-{cell.repeat}"


def _front_end(material: Material, cell: Cell) -> melmend.FrontEnd:
    system = cell.system
    training_damage = cell.damage if system.recognizer == "matched" else "clean"
    recognizer = material.recognizer(system.front_end, cell.repeat, training_damage)
    settings = [f"recognizer={json.dumps(recognizer)}"]
    settings += filled(system.settings, lambda name: json.dumps(_value_of(name, material, cell)))
    if is_drops(cell.damage):
        settings.append(f"masks.seed={cell.repeat}")
    front_end = melmend.FrontEnd(system.config, overrides=settings, plugins=PLUGINS)
    if system.recognizer != "mllr":
        return front_end

    transform = material.transform(_name(cell), front_end, system.front_end, cell.damage, cell.repeat)
    settings.append(f"recognizer.mllr={json.dumps(str(transform))}")
    return melmend.FrontEnd(system.config, overrides=settings, plugins=PLUGINS)


def _decode(material: Material, cell: Cell, path: Path) -> None:
    logging.getLogger("melmend").setLevel(logging.ERROR)
    front_end = _front_end(material, cell)
    clean = _speech(material, cell, "clean")
    heard = clean if is_drops(cell.damage) else _speech(material, cell, cell.damage)
    found = []
    for key, text in melmend.read_table(heard / "text").items():
        twin = clean / f"{key}.wav" if cell.system.hears_clean else None
        words = front_end.decode(heard / f"{key}.wav", clean=twin)
        found.append(count_errors(text, " ".join(word.text for word in words)))
    path.write_text(json.dumps(found))


def counts(material: Material, cell: Cell) -> np.ndarray:
    """(utterances, 2): errors and words."""
    cell = cell._replace(system=tuned(material, cell.system))
    result = material.made(f"cells/{_name(cell)}.json", lambda path: _decode(material, cell, path))
    return np.array(json.loads(result.read_text()))


def _tuning_errors(material: Material, system: System, grid: Grid) -> int:
    errors = 0
    for damage in grid.conditions:
        errors += counts(material, Cell(system, damage, 0, "development"))[:, 0].sum()
    return errors


def tuned(material: Material, system: System) -> System:
    """With the choice of each grid that makes the fewest errors on the tuning speakers."""
    chosen = replace(system, free=())
    for grid in system.free:
        candidates = [chosen.with_(*settings) for settings in grid.choices]
        errors = [_tuning_errors(material, candidate, grid) for candidate in candidates]
        chosen = candidates[np.argmin(errors)]
    return chosen
