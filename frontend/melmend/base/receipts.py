"""Proof that melmend wrote a file, kept in the user's state folder.

A receipt is an empty file, named `<hash of the path>-<hash of the content>-<kind>`. Making one is a single step,
so runs need no lock. A receipt that is missing, for whatever reason, costs only a numbered copy or a refusal.
"""

import hashlib
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

HASH_DIGITS = 32
BUCKET_DIGITS = 2  # 256 subfolders, so that each is quick to list
RECEIPTS_PER_BUCKET = 256
RECEIPTS_PER_PATH = 16  # more than one, as several runs may write the same file at once
_NO_STATE = (OSError, RuntimeError)  # the second is raised for a user who has no home folder


def state_folder() -> Path:
    """Where melmend keeps what it remembers between runs."""
    configured = Path(os.environ.get("XDG_STATE_HOME", ""))
    if configured.is_absolute():  # the XDG specification says to ignore a relative path
        return configured / "melmend"
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home() / "AppData" / "Local") / "melmend"
    if sys.platform == "darwin":
        return Path.home() / "Library" / "Application Support" / "melmend"
    return Path.home() / ".local" / "state" / "melmend"


def content_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:HASH_DIGITS]


def _path_hash(real_path: Path) -> str:
    spelling = os.fsencode(os.path.normcase(real_path))
    return hashlib.sha256(spelling).hexdigest()[:HASH_DIGITS]


def _bucket(path_hash: str) -> Path:
    return state_folder() / "written" / path_hash[:BUCKET_DIGITS]


def has_receipt(path: Path, kind: str | None = None) -> bool:
    """Whether melmend wrote exactly these bytes at this place. With `kind`, it must have written them as that."""
    try:
        real_path = path.resolve()
        path_hash = _path_hash(real_path)
        prefix = f"{path_hash}-{content_hash(real_path)}-"
        names = [receipt.name for receipt in _bucket(path_hash).iterdir()]
    except _NO_STATE:
        return False
    kinds = [name.removeprefix(prefix) for name in names if name.startswith(prefix)]
    return bool(kinds) if kind is None else kind in kinds


def add_receipt(path: Path, hash_of_content: str, kind: str) -> None:
    """Records that melmend is about to put this content at `path`, if the state folder can be written."""
    with suppress(*_NO_STATE):
        path_hash = _path_hash(path.parent.resolve() / path.name)  # a link at `path` is replaced, not followed
        bucket = _bucket(path_hash)
        state_folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        bucket.mkdir(parents=True, exist_ok=True)
        newest = bucket / f"{path_hash}-{hash_of_content}-{kind}"
        newest.touch()

        others = [receipt for receipt in bucket.iterdir() if receipt != newest]
        same_path = [receipt for receipt in others if receipt.name.startswith(path_hash)]
        _remove_oldest(same_path, keep=RECEIPTS_PER_PATH - 1)
        _remove_oldest(others, keep=RECEIPTS_PER_BUCKET - 1)


def _modified_ns(receipt: Path) -> int:
    try:
        return receipt.stat().st_mtime_ns
    except FileNotFoundError:  # it has just been removed, here or by another run
        return 0


def _remove_oldest(receipts: Sequence[Path], keep: int) -> None:
    if len(receipts) <= keep:
        return
    newest_first = sorted(receipts, key=_modified_ns, reverse=True)
    for receipt in newest_first[keep:]:
        receipt.unlink(missing_ok=True)
