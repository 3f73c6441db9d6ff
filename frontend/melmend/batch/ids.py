"""Ids that tell a run's recordings apart."""

import logging
import os
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from melmend.audio.recording import Recording
from melmend.base.errors import ConfigError
from melmend.base.text import composed

log = logging.getLogger("melmend")


def as_key(recording_id: str) -> str:
    """An id as one word, for the formats that split their lines at white space."""
    return re.sub(r"\s", "_", composed(recording_id))


def _caseless_key(recording_id: str) -> str:
    """Ids become file names, and some file systems ignore case."""
    return as_key(recording_id).casefold()


def _id_with_folders(path: Path, folder_count: int, with_suffix: bool) -> str:
    path = Path(os.path.abspath(path))  # noqa: PTH100, as links keep the names that the user sees
    folders = path.parent.parts[1:]
    nearest_folders = folders[-folder_count:] if folder_count else ()
    return "-".join([*nearest_folders, path.name if with_suffix else path.stem])


def _longer_ids(rivals: Sequence[Recording], taken: set[str]) -> list[str]:
    """New ids for recordings that share one."""
    numbered = [f"{rival.id}-{number}" for number, rival in enumerate(rivals, 1)]
    paths = [rival.path for rival in rivals if rival.path and rival.id == rival.path.stem]
    if len(paths) < len(rivals):  # a list chose some of the ids, so the folders say nothing about them
        if len({rival.id for rival in rivals}) < len(rivals):
            raise ConfigError(f"the id '{rivals[0].id}' stands for both {rivals[0].origin} and {rivals[1].origin}")
        return numbered
    depth = max(len(path.absolute().parts) for path in paths)
    for with_suffix in (False, True):
        for folder_count in range(depth):
            ids = [_id_with_folders(path, folder_count, with_suffix) for path in paths]
            free_keys = set(map(_caseless_key, ids)) - taken
            if len(free_keys) == len(ids):
                return ids
    return numbered


def with_unique_ids(recordings: Sequence[Recording]) -> list[Recording]:
    """Files that share a stem get their folders' names in front, and if need be their extension behind."""
    indices_by_key: dict[str, list[int]] = defaultdict(list)
    for index, recording in enumerate(recordings):
        indices_by_key[_caseless_key(recording.id)].append(index)

    unique = list(recordings)
    taken = set(indices_by_key)
    renamed = []
    for indices in indices_by_key.values():
        if len(indices) == 1:
            continue
        new_ids = _longer_ids([recordings[index] for index in indices], taken)
        for index, new_id in zip(indices, new_ids, strict=True):
            while _caseless_key(new_id) in taken:
                new_id += "_"
            taken.add(_caseless_key(new_id))
            unique[index] = replace(recordings[index], id=new_id)
            if not unique[index].target:  # with a target of its own, its id names nothing
                renamed.append(unique[index])
    if renamed:
        example = renamed[0]
        message = "%d inputs share their id, so they get longer ones: %s is '%s'"
        log.warning(message, len(renamed), example.origin, example.id)
    return unique
