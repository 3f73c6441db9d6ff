"""PocketSphinx, and the files of HTK, Sphinx and Kaldi.

Public: `read_htk`, `Decoder` and `recognize_melmend`. Every other name of `pocketsphinx` is here too, as it is there.
"""

from importlib import import_module
from typing import Any

from melmend import ConfigReader, CorpusReader, Recognizer, Writer, hookimpl
from melmend_integration.htk.hcopy_config import HcopyConfig
from melmend_integration.htk.parameter_file import HtkFile, HtkWriter, read_htk
from melmend_integration.htk.script_list import ScriptList
from melmend_integration.kaldi.archive import KaldiWriter
from melmend_integration.kaldi.data_dir import DataDir
from melmend_integration.kaldi.feature_config import KaldiConfig
from melmend_integration.npy_file import NpyWriter
from melmend_integration.program import Program
from melmend_integration.sphinx.control_file import ControlFile
from melmend_integration.sphinx.feat_params import FeatParams
from melmend_integration.sphinx.masked_hmm import MaskedHmm
from melmend_integration.sphinx.mfc_file import SphinxWriter
from melmend_integration.sphinx.recognizer import PocketSphinx

_POCKETSPHINX_NAMES = [
    "Alignment", "AlignmentEntry", "Arg", "AudioFile", "Config", "Decoder", "Endpointer", "FsgModel", "Hypothesis",
    "Jsgf", "JsgfRule", "Lattice", "LiveSpeech", "LogMath", "NGramModel", "Pocketsphinx", "Segment", "Segmenter", "Vad",
    "get_model_path", "pocketsphinx", "segmenter", "set_loglevel",
    "collections", "contextmanager", "importlib", "os", "signal",  # its `import *` brings these too
]  # fmt: skip
__all__ = ["HtkFile", "read_htk"]
__all__ += _POCKETSPHINX_NAMES


def __getattr__(name: str) -> Any:
    """Imported on use: extracting features needs no decoder."""
    if name == "recognize_melmend":
        return import_module(f"{__name__}.speech_recognition").recognize_melmend
    if name in _POCKETSPHINX_NAMES or name[0].isupper():
        return getattr(import_module(f"{__name__}.pocketsphinx"), name)
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")


@hookimpl
def register_writers() -> list[type[Writer]]:
    return [HtkWriter, KaldiWriter, NpyWriter, SphinxWriter]


@hookimpl
def register_recognizers() -> list[type[Recognizer]]:
    return [MaskedHmm, PocketSphinx, Program]


@hookimpl
def register_config_readers() -> list[type[ConfigReader]]:
    return [FeatParams, HcopyConfig, KaldiConfig]


@hookimpl
def register_corpus_readers() -> list[type[CorpusReader]]:
    return [ControlFile, DataDir, ScriptList]
