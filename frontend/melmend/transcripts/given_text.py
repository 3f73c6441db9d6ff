"""What a text file that was given for one recording may mean: prose, or lines that start with ids."""

import re
from pathlib import Path

from melmend.base.errors import ConfigError
from melmend.base.text import read_text
from melmend.batch.inputs import as_key
from melmend.batch.references import read_references
from melmend.transcripts.script import Script

_LIKE_AN_ID = re.compile(r"[^\W\d]\S*[\d_]|\d\S*[-_]\S")


def possible_scripts(path: Path, recording_id: str) -> list[Script]:
    """One script where the text leaves no doubt. Otherwise the recording's own line, and then the whole as prose."""
    key = as_key(recording_id)
    text = read_text(path)
    try:
        lines = read_references(path)
    except ConfigError:  # two lines start with the same word, as ids never do
        return [Script(text)]
    if key not in lines:
        return [Script(text)]
    mostly_like_ids = sum(bool(_LIKE_AN_ID.match(name)) for name in lines) > len(lines) / 2
    ends_with_ids = text.rstrip().endswith(f"{key})")
    if mostly_like_ids or ends_with_ids or (len(lines) == 1 and "-" in key):
        return [Script(lines[key])]
    if len(lines) == 1:
        return [Script(text, may_start_with_id=True)]
    return [Script(lines[key]), Script(text)]
