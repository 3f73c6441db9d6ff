from argparse import Namespace

from melmend.audio.recording import Recording
from melmend.cli.common import Tally, load_config, load_registry, named_inputs, with_clean
from melmend.cli.transcribing import transcribe_all
from melmend.config.resolved import Config
from melmend.contract.recognizer import Word
from melmend.engine.file_run import FileRun


def _decoded(config: Config, run: FileRun, recording: Recording) -> list[Word]:
    return run.transcript()


def run(options: Namespace) -> int:
    registry = load_registry(options)
    config = load_config(options, registry, options.config or "auto")
    config.recognizer.check(config.profile)
    config.check()
    with named_inputs(options, config, registry) as recordings:
        return transcribe_all(options, config, with_clean(recordings, options, config, registry), _decoded, Tally())
