"""The same noisy audio, preset and grammar get one answer from `decode`, `evaluate`, `listen` and the `Decoder`."""

import json

import numpy as np
import pytest

from melmend_integration import Decoder
from support import speech_clip, write_wav

GRAMMAR = """#JSGF V1.0; grammar robot;
public <cards> = <card> [<card>] [<card>];
public <move> = go (forward | backward) <rank> meters [<rank>];
<card> = <rank> of (clubs | hearts | spades | diamonds);
<rank> = two | three | four | five | six | seven | eight | nine | ten | jack;
"""
PAUSE = np.zeros(16000)


def in_noise(parts, snr_db, seed):
    """Low-pitched noise, at that ratio to the loudest part."""
    speech = np.concatenate([PAUSE, *parts, PAUSE])
    noise = np.convolve(np.random.default_rng(seed).normal(size=len(speech)), np.hanning(6), "same")
    noise *= max(part.std() for part in parts) / noise.std() / 10 ** (snr_db / 20)
    return (0.5 * (speech + noise)).astype(np.int16)


def recordings():
    talk = 0.15 * speech_clip("harbor")[:24000]
    return {
        "card": in_noise([speech_clip("ten-of-clubs")], 10, seed=0),
        "cards": in_noise([speech_clip("two-cards")], 3, seed=1),
        "move-then-talk": in_noise([speech_clip("go-forward"), PAUSE, talk], 12, seed=2),
        "no-command": in_noise([speech_clip("bridge")], 10, seed=3),
        "talk-then-card": in_noise([talk, PAUSE, speech_clip("six-of-spades")], 12, seed=4),
    }


def answer_of(record):
    return record["text"], record["confidence"]


def from_decoder(decoder, samples, chunk_samples):
    decoder.start_utt()
    for start in range(0, len(samples), chunk_samples):
        decoder.process_raw(samples[start : start + chunk_samples].tobytes(), full_utt=chunk_samples == len(samples))
    decoder.end_utt()
    if decoder.hyp() is None:
        return "", 0.0
    return decoder.hyp().hypstr, round(decoder.command_confidence(), 3)


@pytest.mark.parametrize("preset", ["live", "auto"])
def test_every_way_in_gives_the_same_words_and_confidence(cli, tmp_path, preset):
    (tmp_path / "g.jsgf").write_text(GRAMMAR)
    flags = ["-c", preset, "--jsgf", "g.jsgf", "--reject"]
    sounds = recordings()
    for name, samples in sounds.items():
        write_wav(tmp_path / f"set/{name}.wav", samples)

    records = map(json.loads, cli("decode", "set", *flags, "--format", "jsonl").out.splitlines())
    decoded = {record["id"]: answer_of(record) for record in records}

    decoder = Decoder(jsgf="g.jsgf", reject=True, melmend=preset, loglevel="FATAL")
    assert {name: from_decoder(decoder, samples, 800) for name, samples in sounds.items()} == decoded
    assert {name: from_decoder(decoder, samples, len(samples)) for name, samples in sounds.items()} == decoded

    for name, (text, confidence) in decoded.items():
        lines = cli("listen", f"set/{name}.wav", *flags, "--format", "json").out.splitlines()
        assert [answer_of(json.loads(line)) for line in lines] == ([(text, confidence)] if text else []), name

    (tmp_path / "set/text").write_text("".join(f"{name} {text}\n" for name, (text, _) in decoded.items()))
    (row,) = json.loads(cli("evaluate", "set", *flags, "--format", "json").out)
    assert (row["utterances"], row["errors"]) == (len(sounds), 0)

    # They agree on something worth having.
    assert decoded["move-then-talk"][0] == "go forward ten meters"
    assert decoded["card"][0] == "ten of clubs"
    # The talk before this one is surely speech, and under 10 dB quieter once repaired, so it still adds cards.
    assert decoded["talk-then-card"][0].endswith("six of spades")
    assert decoded["no-command"][0] == ""
