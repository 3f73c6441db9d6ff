"""Voice commands: what sounds pass for one, how soon the result comes, and whether every way in agrees."""

import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

import numpy as np
import pocketsphinx

import melmend
from measures.clips import RATE_HZ, Clip, clips, decoded, listened, read_samples
from melmend_integration import Decoder

SHORT_COMMANDS = ("stop", "go", "up", "down", "yes", "no", "lights on", "lights off", "play music", "open the door")
COMMAND_LENGTHS_S = (2, 5)
COMMAND_COUNT = 20
TITLE_COUNT = 5000
TITLE_VOCABULARY_WORDS = 10_000
MOST_TITLE_WORDS = 4
ORDER_COUNT = 90
ORDER_SNR_DB = 6


@contextmanager
def file_of(lines: Iterable[str]) -> Iterator[str]:
    with tempfile.NamedTemporaryFile("w") as file:
        file.write("".join(f"{line}\n" for line in lines))
        file.flush()
        yield file.name


def sounds(*folders: Path) -> None:
    with file_of(SHORT_COMMANDS) as commands:
        transcriber = melmend.FrontEnd("live", overrides=[f"recognizer.commands={commands}"]).transcriber()
        decoder = Decoder(commands=commands, reject=True, loglevel="FATAL")
        for folder in folders:
            recordings = [clip.samples for clip in clips(folder)]
            by_listen = sum(bool(listened(transcriber, samples)) for samples in recordings)
            by_decoder = sum(bool(decoded(decoder, samples).text) for samples in recordings)
            print(f"{folder.name}\t{len(recordings)} sounds\ttaken by listen {by_listen}, by Decoder {by_decoder}")


def as_commands(folder: Path) -> list[Clip]:
    shortest_s, longest_s = COMMAND_LENGTHS_S
    return [clip for clip in clips(folder) if shortest_s <= clip.length_s <= longest_s][:COMMAND_COUNT]


def delay(folder: Path) -> None:
    """For the set's utterances of 2 to 5 s, under the list of their texts. `listen` first waits for its pause."""
    spoken = as_commands(folder)
    with file_of(clip.text for clip in spoken) as commands:
        for preset in ("live", "auto", "best"):
            decoder = Decoder(commands=commands, reject=True, melmend=preset, loglevel="FATAL")
            decoded(decoder, spoken[0].samples)  # loads the networks
            waits_s = [decoded(decoder, clip.samples).wait_s for clip in spoken]
            print(f"{preset}\tmedian {np.median(waits_s):.2f} s, longest {max(waits_s):.2f} s", flush=True)


def random_titles() -> list[str]:
    from wordfreq import top_n_list

    dictionary = pocketsphinx.Decoder(lm=None, loglevel="FATAL")
    words = [word for word in top_n_list("en", TITLE_VOCABULARY_WORDS) if dictionary.lookup_word(word)]
    rng = np.random.default_rng(0)
    return [" ".join(rng.choice(words, rng.integers(MOST_TITLE_WORDS) + 1)) for _ in range(TITLE_COUNT)]


def titles(folder: Path) -> None:
    """The set's short utterances are among the titles. The time is all that a `Decoder` takes, over the audio's."""
    spoken = as_commands(folder)
    length_s = sum(clip.length_s for clip in spoken)
    searches = {"default": {}, "unbounded": {"maxhmmpf": -1}}
    with file_of([*random_titles(), *(clip.text for clip in spoken)]) as commands:
        for name, options in searches.items():
            decoder = Decoder(commands=commands, loglevel="FATAL", **options)
            decoded(decoder, spoken[0].samples)  # loads the network and the rivals
            started_s = time.process_time()
            right_count = sum(decoded(decoder, clip.samples).text == clip.text for clip in spoken)
            share = (time.process_time() - started_s) / length_s
            print(f"{name}\t{share:.2f} of real time\t{right_count} of {len(spoken)} right", flush=True)


def agreement(orders: Path, noise_file: Path, preset: str = "live") -> None:
    """`decode` and `evaluate` both call `transcribe`."""
    sys.path.append(str(Path(__file__).parent.parent / "yardstick"))
    yardstick = import_module("commands")
    noise = read_samples(noise_file).astype(float)
    differences = Counter[str]()
    with file_of([yardstick.grammar([])]) as grammar:
        transcriber = melmend.FrontEnd(preset, overrides=[f"recognizer.jsgf={grammar}"]).transcriber()
        decoder = Decoder(jsgf=grammar, reject=True, melmend=preset, loglevel="FATAL")
        for clip in list(clips(orders))[:ORDER_COUNT]:
            samples = np.frombuffer(yardstick.with_noise(clip.samples.tobytes(), noise, ORDER_SNR_DB), np.int16)
            by_decode = " ".join(word.text for word in transcriber.transcribe(samples, RATE_HZ).accepted_words)
            others = {"Decoder": decoded(decoder, samples).text, "listen": " ".join(listened(transcriber, samples))}
            for name, text in others.items():
                if text != by_decode:
                    differences[name] += 1
                    print(f"\tdecode: '{by_decode}'; {name}: '{text}'", flush=True)
    print(f"{preset}\tof {ORDER_COUNT}, Decoder differs on {differences['Decoder']}, listen on {differences['listen']}")
