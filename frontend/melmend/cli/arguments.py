"""Every flag of every subcommand. Nothing heavy is imported here."""

import math
import os
from argparse import (
    Action,
    ArgumentParser,
    ArgumentTypeError,
    Namespace,
    RawDescriptionHelpFormatter,
)
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from melmend import __version__
from melmend.cli.recognizer_flags import add_recognizer_flags

SHORTEST_PAUSE_S = 0.05
LONGEST_PAUSE_S = 10
_COMMANDS_IN_MAIN_HELP = 5  # the first ones each have an example there


def _whole(lowest: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if int(text) < lowest:
            raise ArgumentTypeError(f"must be at least {lowest}")
        return int(text)

    return whole_number


def number(text: str) -> float:
    value = float(text)
    if not math.isfinite(value):
        raise ValueError(text)
    return value


def pause_s(text: str) -> float:
    seconds = number(text)
    if not SHORTEST_PAUSE_S <= seconds <= LONGEST_PAUSE_S:
        raise ArgumentTypeError(f"must be from {SHORTEST_PAUSE_S} to {LONGEST_PAUSE_S} seconds")
    return seconds


def range_hz(text: str) -> tuple[float, float]:
    low, high = map(number, text.split("-"))
    if not 0 <= low < high:
        raise ValueError(text)
    return low, high


def _configuration(parser: ArgumentParser, description: str = "") -> None:
    command = parser.prog.split()[-1]
    when_live = "live, and auto under a grammar"
    defaults = {"listen": when_live, "serve": when_live, "repair": "auto, and live from pipe to pipe"}
    default = defaults.get(command, "auto")
    usual = f"a preset, or a YAML, HCopy, Kaldi or feat.params file (default: {default})"
    parser.add_argument("-c", "-C", "--config", action="append", help=description or usual)
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="override one key, as a.b=value"
    )
    _plugins(parser)


def _plugins(parser: ArgumentParser) -> None:
    parser.add_argument("--plugin", action="append", default=[], type=Path, metavar="FILE.py", help="add its methods")


def _samples(parser: ArgumentParser) -> Any:
    group = parser.add_argument_group("audio")
    group.add_argument("--channel", help="a channel from 1, `mix` (default), or `each` to take them apart")
    group.add_argument("--track", metavar="N", help="a video's sound track, from 1 (default: its default track)")
    group.add_argument("--raw-rate", metavar="HZ", help="the sample rate of files that have no header")
    group.add_argument("--raw-encoding", help="their encoding: s16le, s16be, f32le, ulaw, alaw, …")
    group.add_argument("--raw-channels", metavar="N", help="how many channels they interleave")
    return group


def _audio(parser: ArgumentParser) -> None:
    group = _samples(parser)
    group.add_argument("--audio-dir", type=Path, metavar="DIR", help="where the names in lists start")
    _permission(group)


def _inputs(parser: ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="*", metavar="INPUT", help="audio file, folder, list, Kaldi directory, or -")
    parser.add_argument("-S", dest="lists", action="append", default=[], metavar="LIST", help="a list with any name")
    _audio(parser)


def _clean(parser: ArgumentParser) -> None:
    parser.add_argument("--clean", type=Path, metavar="DIR", help="the clean recordings, with the same ids")


class _Jobs(Action):
    """`-j` may stand alone, so a file or folder after it is an input."""

    def __call__(self, parser: ArgumentParser, options: Namespace, value: Any, flag: str | None = None) -> None:
        if value is None or value.removeprefix("-").isdecimal():
            options.jobs = int(value or 0)
        elif value == "-" or os.path.lexists(value):
            options.jobs = 0
            options.after_jobs = [value]
        else:
            parser.error(f"{flag} takes a number of workers, such as {flag} 5; '{value}' is neither that nor an input")


def _workers(parser: ArgumentParser) -> None:
    parser.add_argument(
        "-j", "--jobs", action=_Jobs, nargs="?", default=1, metavar="N", help="workers; no N: every core"
    )
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on this Dask cluster, which must see the same files"
    )


def _program(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--recognizer-command",
        metavar="'PROGRAM {}'",
        help="recognize with this program: it gets the repaired audio as the WAV file {}, and prints the words",
    )


def _permission(parser: Any) -> None:
    parser.add_argument("--allow-commands", action="store_true", help="run the commands in a wav.scp or a YAML file")


def _transcripts(parser: ArgumentParser, *formats: str) -> None:
    parser.add_argument("--format", choices=formats, type=str.lower, help=f"default: -o's extension, or {formats[0]}")
    parser.add_argument("-o", "--out", type=Path, metavar="PATH", help="a file, or a folder for one for each recording")
    parser.set_defaults(formats=formats)


def _decode(parser: ArgumentParser) -> None:
    _transcripts(parser, "text", "json", "jsonl", "ctm", "textgrid", "srt", "vtt", "ass", "ssa")


def _align(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--text",
        type=Path,
        metavar="PATH",
        help="prose, subtitles, `<id> <words>` lines, or a folder of <id>.txt (default: beside the audio)",
    )
    parser.add_argument("--every-word", action="store_true", help="time every word of a transcript known to be right")
    _transcripts(parser, "ctm", "phone-ctm", "json", "jsonl", "textgrid", "srt", "vtt", "ass", "ssa")


def _listen(parser: ArgumentParser) -> None:
    parser.add_argument(
        "source",
        nargs="?",
        metavar="-",
        help="stdin, a pipe or a file, in place of the microphone: WAV, or 16-bit samples at 16 kHz",
    )
    parser.add_argument("--format", choices=["text", "json", "jsonl"], default="text", help="json: lines with times")
    parser.add_argument(
        "--events", action="store_true", help="print every event as a JSON line: speech, wake phrases, rejections too"
    )
    parser.add_argument("--device", metavar="NAME", help="a microphone's number, or part of its name")
    parser.add_argument("--list-devices", action="store_true", help="list the microphones instead")
    _samples(parser)


def _live(parser: ArgumentParser) -> None:
    """What `listen` and `serve` share."""
    parser.add_argument("--wake", action="append", metavar="PHRASE", help="a phrase to wait for; repeat it for more")
    parser.add_argument("--pause", type=pause_s, metavar="S", help="the silence that ends an utterance (default: 0.5)")
    _configuration(parser)
    _program(parser)
    _permission(parser)
    add_recognizer_flags(parser, like="listen")


def _serve(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--uri",
        default="tcp://127.0.0.1:10300",
        metavar="tcp://HOST:PORT",
        help="where to listen; there is no authentication (default: %(default)s, for this machine only)",
    )
    parser.add_argument("--channel", help="a channel from 1, or `mix` (default)")


def _extract(parser: ArgumentParser) -> None:
    parser.add_argument("-o", "--out", type=Path, metavar="DIR", help="not needed if a list names every target")
    parser.add_argument("--format", help="htk (default), sphinx, kaldi, npy, or a plugin's writer")
    parser.add_argument("--resume", action="store_true", help="do only what is missing or stale")
    parser.add_argument("--masks", action="store_true", help="also write each recording's mask, as <id>.mask.npz")
    group = parser.add_argument_group("as for HCopy, where INPUT may also be `SOURCE TARGET` pairs")
    group.add_argument("-A", dest="print_arguments", action="store_true", help="print the command line")
    group.add_argument("-D", dest="print_config", action="store_true", help="print the configuration")
    group.add_argument("-V", dest="print_version", action="store_true", help="print the version")
    group.add_argument("-T", dest="trace", type=_whole(0), default=0, metavar="N", help="above 0: name each file")


def _repair(parser: ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--out", required=True, metavar="PATH", help="a folder, a .wav or .raw file, or - for stdout"
    )
    parser.add_argument(
        "--for",
        dest="recognizer",
        metavar="RECOGNIZER",
        help="`pocketsphinx`: audio made for that recognizer's own front end (default: audio for any recognizer)",
    )
    parser.add_argument(
        "--strength",
        type=number,
        metavar="0..1",
        help="the repair's share; the rest is the original (default: 0.8, or 0.9 with best)",
    )
    parser.add_argument("--resume", action="store_true", help="do only what is missing or stale")
    group = parser.add_argument_group("output")
    group.add_argument("--rate", type=_whole(1), metavar="HZ", help="default: 16000, or with --for the model's own")
    encodings = ["s16le", "s32le", "f32le", "alaw", "ulaw"]
    group.add_argument("--encoding", choices=encodings, default="s16le", help="of the samples (default: s16le)")
    group.add_argument("--format", choices=["wav", "raw"], help="raw has no header (default: wav, or -o's extension)")


def _train(parser: ArgumentParser) -> None:
    parser.add_argument("-o", "--out", type=Path, required=True, metavar="MODEL.npz")
    parser.add_argument("--method", help="what to train (default: the configuration's one method that learns)")
    parser.add_argument("--noise", type=Path, action="append", default=[], metavar="DIR", help="recordings of noise")
    parser.add_argument(
        "--real", type=Path, action="append", default=[], metavar="DIR", help="more speech, that need not be clean"
    )
    parser.add_argument("--rooms", type=Path, action="append", default=[], metavar="DIR", help="impulse responses")
    parser.add_argument(
        "--damaged", type=Path, metavar="DIR", help="the same speech through a channel, with the same ids"
    )
    parser.add_argument("--seed", type=_whole(0), default=0)
    parser.add_argument("--credit", default="", help="whose data it is; stored in the model")


def _degrade(parser: ArgumentParser) -> None:
    parser.add_argument("-o", "--out", type=Path, required=True, metavar="DIR")
    parser.add_argument("--noise", metavar="PATH", help="a recording, a folder of them, or `white`")
    parser.add_argument("--snr", type=number, metavar="DB", help="over the whole utterance")
    parser.add_argument("--lowpass", type=number, metavar="HZ")
    parser.add_argument("--highpass", type=number, metavar="HZ")
    parser.add_argument("--bandstop", type=range_hz, action="append", default=[], metavar="LOW-HIGH")
    parser.add_argument("--order", type=_whole(1), default=8, help="of the Butterworth filters, run twice (default: 8)")
    parser.add_argument("--telephone", action="store_true", help="300–3400 Hz and µ-law")
    parser.add_argument("--codec", choices=["ulaw", "alaw", "gsm", "mp3"])
    parser.add_argument("--seed", type=_whole(0), default=0)


def _evaluate(parser: ArgumentParser) -> None:
    parser.add_argument("sets", nargs="*", metavar="SET", help="a folder of audio with a `text` file")
    _configuration(parser, "repeat it; the first is the baseline (default: sphinx, auto)")
    parser.add_argument(
        "--strength",
        type=number,
        action="append",
        metavar="0..1",
        help="for a recognizer that takes audio: try this share of the repair; repeat the flag for more",
    )
    parser.add_argument("-o", "--out", type=Path, metavar="DIR", help="for the tables and the plot, and to resume from")
    parser.add_argument("--format", choices=["table", "markdown", "json"], default="table", help="of stdout")


def _inspect(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path)
    parser.add_argument("-o", "--out", type=Path, action="append", default=[], metavar="FILE", help=".png or .html")
    parser.add_argument("--clean", type=Path, metavar="PATH", help="the clean recording, or a folder that has it")
    parser.add_argument("--start", type=number, default=0.0, metavar="S")
    parser.add_argument("--end", type=number, metavar="S")


def _list_plugins(parser: ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", help="show this method's options, defaults and paper")


def _config(parser: ArgumentParser) -> None:
    parser.add_argument("source", nargs="?", metavar="CONFIG", help="the same as -c")
    parser.add_argument("--schema", action="store_true", help="print a JSON Schema of the YAML instead")
    parser.add_argument("--presets", action="store_true", help="list the presets instead")


_COMMANDS: dict[str, tuple[str, tuple[Callable[[ArgumentParser], None], ...]]] = {
    "decode": (
        "repair audio and print its words",
        (_inputs, _configuration, _decode, _program, _clean, _workers, add_recognizer_flags),
    ),
    "repair": (
        "write repaired audio, for any recognizer",
        (_inputs, _configuration, _repair, _clean, _workers, add_recognizer_flags),
    ),
    "listen": (
        "print what a microphone or a pipe says, as it is said",
        (_listen, _live),
    ),
    "align": (
        "time a transcript's words and phones",
        (_inputs, _configuration, _align, _clean, _workers, add_recognizer_flags),
    ),
    "extract": ("write features", (_inputs, _configuration, _extract, _clean, _workers, add_recognizer_flags)),
    "serve": ("be Home Assistant's speech-to-text and wake word, by the Wyoming protocol", (_serve, _live)),
    "inspect": (
        "show what is wrong with a recording, and its repair",
        (_inspect, _configuration, _program, _audio, add_recognizer_flags),
    ),
    "train": ("fit a method's model on clean speech", (_inputs, _configuration, _train, add_recognizer_flags)),
    "degrade": ("add noise, filters or telephone coding to clean speech", (_inputs, _degrade)),
    "evaluate": (
        "compare configurations on test sets",
        (_evaluate, _program, _clean, _workers, _audio, add_recognizer_flags),
    ),
    "plugins": ("list the methods, or describe one", (_list_plugins, _plugins)),
    "config": ("print a configuration with every default filled in", (_config, _configuration, add_recognizer_flags)),
    "demo": ("transcribe a synthetic telephone call, unaided and repaired", ()),
}


_EXAMPLES = {
    "decode": (
        "call.wav",
        "talk.mp4 -o talk.srt",
        "calls -j --channel each --format ctm",
        "a.wav --keyword 'lights on'",
    ),
    "repair": (
        "call.wav -o mended.wav",
        "calls -o mended -j --for pocketsphinx",
        "- -o - --format raw < pipe | some-recognizer",
    ),
    "listen": (
        "",
        "--wake 'smart mirror' --commands commands.txt",
        "--keyword 'lights on' --keyword 'lights off'",
        "- --raw-rate 8000 --format json < pipe",
    ),
    "serve": ("--commands commands.txt --wake 'smart mirror'", "--uri tcp://0.0.0.0:10300 --jsgf home.jsgf -c auto"),
    "align": ("talk.wav --text talk.txt -o talk.TextGrid", "speech --text speech/text --format json"),
    "extract": (
        "speech -c sphinx -o mfc --format sphinx -j",
        "-C hcopy.conf -S pairs.scp",
        "-C hcopy.conf a.wav a.mfc",
    ),
    "inspect": ("call.wav", "call.wav -o call.html"),
    "train": ("speech -c bandlimit -o prior.npz", "speech --noise noises --rooms rooms -o network.npz"),
    "degrade": ("speech -o phone --telephone --noise white --snr 20",),
    "evaluate": (
        "noisy -c sphinx -c vts -c auto -o table",
        "noisy --recognizer-command 'my-asr {}' --strength 0.5 --strength 0.8",
    ),
    "plugins": ("", "tgi"),
    "config": ("bandlimit", "--presets"),
    "demo": ("",),
}


def _examples(commands: dict[str, tuple[str, ...]]) -> dict[str, Any]:
    lines = [f"  melmend {name} {example}".rstrip() for name, examples in commands.items() for example in examples]
    return {"epilog": "\n".join(["examples:", *lines]), "formatter_class": RawDescriptionHelpFormatter}


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="melmend",
        description="Mend noisy and band-limited speech for a recognizer.",
        **_examples({name: _EXAMPLES[name][:1] for name in list(_COMMANDS)[:_COMMANDS_IN_MAIN_HELP]}),
    )
    parser.add_argument("--version", action="version", version=f"melmend {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (summary, parts) in _COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, description=summary, allow_abbrev=False, **_examples({name: _EXAMPLES[name]})
        )
        for add in parts:
            add(command)
    return parser


def parse(arguments: Sequence[str] | None) -> Namespace:
    """Inputs may stand anywhere among the flags."""
    parser = build_parser()
    options, rest = parser.parse_known_args(arguments)
    names = "sets" if options.command == "evaluate" else "inputs"
    has_unknown_flag = any(word.startswith("-") and word != "-" for word in rest)
    if has_unknown_flag or (rest and names not in options):
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    if names in options:
        after_jobs = getattr(options, "after_jobs", [])
        setattr(options, names, [*after_jobs, *getattr(options, names), *rest])
    return options
