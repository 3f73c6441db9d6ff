"""`melmend demo`: transcribes a bundled telephone call, unaided and repaired."""

from argparse import Namespace
from pathlib import Path

from melmend.front_end import FrontEnd
from melmend.transcripts.formats import as_text

CLIP = Path(__file__).with_name("synthetic-call.wav")
SPOKEN = "please send us the first six boxes of fresh fish this saturday and ask the office for a receipt"


def run(options: Namespace) -> int:
    print("A synthetic voice (Piper, LJSpeech) through a telephone channel, decoded by the stock PocketSphinx model.")
    print(f"{CLIP}\n\nspoken:   {SPOKEN}", flush=True)
    for label, preset in (("unaided: ", "sphinx"), ("repaired:", "auto")):
        print(label, as_text(FrontEnd(preset).decode(CLIP)), flush=True)
    return 0
