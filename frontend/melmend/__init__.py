"""A speech front end that mends noisy and band-limited audio.

The names in `__all__`, `melmend.damage` and `melmend.testing` are the public API.
Each name is imported on first use, which keeps `melmend --help` quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from melmend.audio.recording import Recording
    from melmend.audio.resampling import Resampler
    from melmend.base.building import build_kernel
    from melmend.base.compiled import compiled
    from melmend.base.errors import ConfigError, InputError, MelmendError, PluginError, did_you_mean
    from melmend.base.native import kernel
    from melmend.base.options import Options
    from melmend.base.readings import readings_of
    from melmend.base.rows import RowQueue
    from melmend.base.text import read_lines, read_table, read_text
    from melmend.base.warp_table import read_warp_factors
    from melmend.config.registry import Registry
    from melmend.contract.formats import ConfigReader, CorpusReader, Writer
    from melmend.contract.hooks import hookimpl
    from melmend.contract.mask import Mask
    from melmend.contract.method import Method
    from melmend.contract.model_file import Model
    from melmend.contract.recognizer import (
        AcousticModel,
        Alignment,
        AudioRecognizer,
        Frames,
        Hearing,
        Judgement,
        Meaning,
        RecognitionStream,
        Recognizer,
        Word,
    )
    from melmend.contract.spectra import Shaping, Spectra
    from melmend.contract.stages import Corrector, Enhancer, MaskEstimator, RecognizingCorrector, Reconstructor, Repair
    from melmend.contract.trainable import Trainable
    from melmend.contract.training import Example, TrainingData
    from melmend.engine.audio_stream import AudioStream
    from melmend.engine.file_run import Result
    from melmend.engine.stream import Stream
    from melmend.features.analysis import Analyser, analyse
    from melmend.features.cepstral_stage import cepstra_of
    from melmend.features.noise_removal import NoiseRemoval
    from melmend.features.profile import Profile
    from melmend.features.utterance import Utterance
    from melmend.front_end import FrontEnd
    from melmend.recognition.events import Event
    from melmend.recognition.transcriber import Transcriber

__version__ = "0.4.0"

_HOMES = {
    "audio.recording": "Recording",
    "audio.resampling": "Resampler",
    "base.building": "build_kernel",
    "base.compiled": "compiled",
    "base.errors": "ConfigError InputError MelmendError PluginError did_you_mean",
    "base.native": "kernel",
    "base.options": "Options",
    "base.readings": "readings_of",
    "base.rows": "RowQueue",
    "base.text": "read_lines read_table read_text",
    "base.warp_table": "read_warp_factors",
    "config.registry": "Registry",
    "contract.formats": "ConfigReader CorpusReader Writer",
    "contract.hooks": "hookimpl",
    "contract.mask": "Mask",
    "contract.method": "Method",
    "contract.model_file": "Model",
    "contract.recognizer": "AudioRecognizer Hearing Judgement RecognitionStream Recognizer",
    "contract.acoustic_model": "AcousticModel Alignment",
    "contract.words": "Frames Meaning Word",
    "contract.spectra": "Shaping Spectra",
    "contract.stages": "Corrector Enhancer MaskEstimator RecognizingCorrector Reconstructor Repair",
    "contract.trainable": "Trainable",
    "contract.training": "Example TrainingData",
    "engine.audio_stream": "AudioStream",
    "engine.file_run": "Result",
    "front_end": "FrontEnd",
    "engine.stream": "Stream",
    "features.analysis": "Analyser analyse",
    "features.profile": "Profile",
    "features.noise_removal": "NoiseRemoval",
    "features.cepstral_stage": "cepstra_of",
    "features.utterance": "Utterance",
    "recognition.events": "Event",
    "recognition.transcriber": "Transcriber",
}

__all__ = [
    "AcousticModel",
    "Alignment",
    "Analyser",
    "AudioRecognizer",
    "AudioStream",
    "ConfigError",
    "ConfigReader",
    "CorpusReader",
    "Corrector",
    "Enhancer",
    "Event",
    "Example",
    "Frames",
    "FrontEnd",
    "Hearing",
    "InputError",
    "Judgement",
    "Mask",
    "MaskEstimator",
    "Meaning",
    "MelmendError",
    "Method",
    "Model",
    "NoiseRemoval",
    "Options",
    "PluginError",
    "Profile",
    "RecognitionStream",
    "Recognizer",
    "RecognizingCorrector",
    "Reconstructor",
    "Recording",
    "Registry",
    "Repair",
    "Resampler",
    "Result",
    "RowQueue",
    "Shaping",
    "Spectra",
    "Stream",
    "Trainable",
    "TrainingData",
    "Transcriber",
    "Utterance",
    "Word",
    "Writer",
    "analyse",
    "build_kernel",
    "cepstra_of",
    "compiled",
    "did_you_mean",
    "hookimpl",
    "kernel",
    "read_lines",
    "read_table",
    "read_text",
    "read_warp_factors",
    "readings_of",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _HOMES.items():
            if name in names.split():
                return getattr(import_module(f"melmend.{module}"), name)
        raise AttributeError(f"module 'melmend' has no attribute '{name}'")
