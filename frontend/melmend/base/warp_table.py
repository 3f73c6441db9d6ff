"""Kaldi's tables of vocal-tract warp factors, such as spk2warp and utt2warp."""

import logging
from collections.abc import Iterable, Mapping
from pathlib import Path

from melmend.base.errors import ConfigError
from melmend.base.text import read_table

log = logging.getLogger("melmend")


def read_warp_factors(path: Path, utterance_ids: Iterable[str], speakers: Mapping[str, str]) -> dict[str, float]:
    """Reads a table of `<id> <warp factor>` lines, and returns the factor of each utterance by its id.

    An utterance that is in `speakers` is looked up by its speaker. One with no factor is left out, with a warning.
    """
    table = read_table(path)
    factors = {}
    for utterance_id in utterance_ids:
        key = speakers.get(utterance_id, utterance_id)
        if key not in table:
            log.warning("%s: there is no factor for '%s', so '%s' is not warped", path, key, utterance_id)
            continue
        try:
            factors[utterance_id] = float(table[key])
        except ValueError:
            raise ConfigError(f"{path}: '{key}': expected a warp factor such as 1.05, not `{table[key]}`") from None
    return factors
