"""Where Whisper's weights come from: the hub's cache, one download, or a folder that the user names."""

import errno
import hashlib
import logging
import shutil
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path
from threading import Lock
from typing import NamedTuple

from melmend import ConfigError
from melmend_plugins.network.encoder.whisper import Encoder

FILE = "model.safetensors"
log = logging.getLogger("melmend")
_one_at_a_time = Lock()


class Release(NamedTuple):
    repository: str
    revision: str
    sha256: str
    size_bytes: int
    layers: int
    width: int


RELEASES = {
    "whisper-base": Release(
        repository="openai/whisper-base",
        revision="e37978b90ca9030d5170a5c07aadb050351a65bb",
        sha256="07cadb9f25677c8d50df603e66a98fbd842cce45047139baeb16e6219a1e807b",
        size_bytes=290_403_936,
        layers=6,
        width=512,
    ),
    "whisper-small": Release(
        repository="openai/whisper-small",
        revision="973afd24965f72e36ca33b3055d56a652f456b4d",
        sha256="1d7734884874f1a1513ed9aa760a4f8e97aaa02fd6d93a3a85d27b2ae9ca596b",
        size_bytes=966_995_080,
        layers=12,
        width=768,
    ),
}


def _require(module: str) -> None:
    if find_spec(module) is None:
        raise ConfigError(f"`best` needs {module}: in melmend's folder, run `pip install '.[best]'`")


def _is_intact(path: Path, release: Release) -> bool:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest() == release.sha256
    except OSError as error:
        raise ConfigError(f"{path}: cannot read {release.repository}'s weights ({error.strerror})") from None


def _size_text(release: Release) -> str:
    return f"{release.size_bytes / 1e6:.0f} MB"


def _why_download_failed(error: Exception, release: Release, cache: Path, endpoint: str) -> str:
    """The cause, and what the user can do about it."""
    if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT) or "No space left" in str(error):
        return f"there is no room for its {_size_text(release)} in {cache}; free some, or set HF_HOME to another disk"
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}; set HF_HOME to a folder that you can write to"
    first_line = str(error.__cause__ or error).strip().partition("\n")[0]
    reason = first_line or type(error).__name__
    return (
        f"{reason.rstrip('.')}. Run this again when {endpoint} can be reached, "
        f"or put its {FILE} in a folder and name that in reconstructor.encoder_folder"
    )


def _download(release: Release) -> Path:
    from huggingface_hub import constants, hf_hub_download

    cache = Path(constants.HF_HUB_CACHE)
    endpoint = constants.ENDPOINT
    log.warning("fetching %s (%s) from %s into %s, once", release.repository, _size_text(release), endpoint, cache)
    try:
        cache.mkdir(parents=True, exist_ok=True)
        if shutil.disk_usage(cache).free < release.size_bytes:
            raise OSError(errno.ENOSPC, "full")
        return Path(hf_hub_download(release.repository, FILE, revision=release.revision))
    except Exception as error:  # the hub's client raises those of its HTTP library and of its Rust downloader too
        cause = _why_download_failed(error, release, cache, endpoint)
        raise ConfigError(f"cannot fetch {release.repository}: {cause}") from None


def _users_file(release: Release, folder: Path) -> Path:
    """`folder` may also be the file itself."""
    path = folder if folder.is_file() else folder / FILE
    if not _is_intact(path, release):
        raise ConfigError(f"{path}: is damaged, or is not {release.repository} at revision {release.revision}")
    return path


def _cached_file(release: Release) -> Path:
    """The file in the hub's cache, which is downloaded if it is not there."""
    _require("huggingface_hub")
    from huggingface_hub import try_to_load_from_cache

    cached = try_to_load_from_cache(release.repository, FILE, revision=release.revision)
    path = Path(cached) if isinstance(cached, str) else _download(release)
    if _is_intact(path, release):
        return path
    try:
        path.resolve().unlink(missing_ok=True)  # the cache holds a link to the content
        path.unlink(missing_ok=True)
    except OSError as error:
        raise ConfigError(f"{path}: is damaged, and cannot be removed ({error.strerror})") from None
    raise ConfigError(f"{path}: was damaged and has been removed; run this again to fetch it anew")


@lru_cache(maxsize=4)
def _checked_file(release: Release, folder: Path | None) -> Path:
    _require("safetensors")
    if folder is None:
        return _cached_file(release)
    return _users_file(release, folder)


def weights_file(name: str, folder: Path | None) -> Path:
    with _one_at_a_time:
        return _checked_file(RELEASES[name], folder)


@lru_cache(maxsize=2)
def _read(path: Path, layers: int) -> Encoder:
    from safetensors import safe_open

    with safe_open(path, "numpy") as file:
        return Encoder(lambda name: file.get_tensor(f"model.encoder.{name}"), layers)


def load_encoder(name: str, folder: Path | None) -> Encoder:
    path = weights_file(name, folder)
    with _one_at_a_time:
        return _read(path, RELEASES[name].layers)
