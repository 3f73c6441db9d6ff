"""The `Transcriber` and its parts."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from melmend import Frames, FrontEnd, InputError, PluginError, Profile, Recognizer
from melmend.features.assembly import assemble
from melmend.features.cepstral_stage import to_statics
from melmend.recognition.background import foreground
from melmend.recognition.endpointing import Span, utterances_in
from melmend_integration import Decoder
from support import call, speech_clip, write_wav

PAUSE = np.random.default_rng(0).normal(0, 30, 16000).astype(np.int16)
WAKE_PHRASE = call(2.1)[17000:]  # "… six boxes"
GRAMMAR = "#JSGF V1.0; grammar g; public <card> = (two | six | ten) {rank} of (clubs | spades);"


@pytest.fixture
def front_end(tmp_path):
    (tmp_path / "g.jsgf").write_text(GRAMMAR)
    return FrontEnd("live", overrides=[f"recognizer.jsgf={tmp_path / 'g.jsgf'}"])


def events_of(transcriber, samples, chunk_samples=800, **options):
    transcriber.start(16000, **options)
    events = []
    for start in range(0, len(samples), chunk_samples):
        events += transcriber.feed(samples[start : start + chunk_samples])
    return events + transcriber.close()


def test_every_kind_of_event_in_its_order(front_end):
    parts = [WAKE_PHRASE, speech_clip("ten-of-clubs"), PAUSE, WAKE_PHRASE, speech_clip("bridge"), *[PAUSE] * 6]
    events = events_of(front_end.transcriber(wake=["six boxes"]), np.concatenate([PAUSE, *parts]))
    assert any(event.kind == "partial" and event.text.startswith("ten") for event in events)
    woken, result, _, rejection, timeout = (event for event in events if event.kind not in ("partial", "speech"))
    assert (woken.kind, woken.text, result.kind, result.text) == ("wake", "six boxes", "result", "ten of clubs")
    assert result.meaning.slots == {"rank": "ten"} and result.words[0].start_s >= woken.words[-1].end_s
    assert rejection.kind == "rejection" and rejection.confidence < 0.5 < result.confidence
    assert rejection.accepted_words == [] and timeout.kind == "timeout" and timeout.time_s > rejection.time_s


def test_the_wake_phrase_may_be_said_again_after_a_rejection(front_end):
    parts = [WAKE_PHRASE, speech_clip("bridge"), PAUSE, WAKE_PHRASE, speech_clip("ten-of-clubs"), PAUSE]
    events = events_of(front_end.transcriber(wake=["six boxes"]), np.concatenate([PAUSE, *parts]), partials=False)
    assert [event.kind for event in events] == ["wake", "speech", "rejection", "speech", "wake", "speech", "result"]
    assert events[-1].text == "ten of clubs"


def test_a_timeout_never_comes_before_the_rejection_that_outlasts_it(front_end, monkeypatch):
    monkeypatch.setattr("melmend.recognition.waking.AWAKE_S", 1.0)
    samples = np.concatenate([PAUSE, WAKE_PHRASE, speech_clip("bridge"), *[PAUSE] * 4])
    *_, rejection, timeout = events_of(front_end.transcriber(wake=["six boxes"]), samples)
    assert (rejection.kind, timeout.kind) == ("rejection", "timeout")
    assert timeout.time_s >= rejection.time_s - 1e-9


def test_listen_prints_events_only_on_request(cli, tmp_path, front_end):
    write_wav(tmp_path / "a.wav", np.r_[PAUSE, speech_clip("ten-of-clubs"), PAUSE, speech_clip("bridge")])
    assert cli("listen", "a.wav", "--jsgf", "g.jsgf").out == "ten of clubs\n"
    records = [json.loads(line) for line in cli("listen", "a.wav", "--jsgf", "g.jsgf", "--events").out.splitlines()]
    started, result, _, rejection = (record for record in records if record["event"] != "partial")
    assert started == {"event": "speech", "time": pytest.approx(0.8, abs=0.2)}
    assert (result["event"], result["matched"], result["intent"]) == ("result", True, "card")
    assert (rejection["event"], rejection["matched"], rejection["intent"]) == ("rejection", False, None)


def test_several_clients_get_what_each_would_get_alone(front_end):
    def client(name):
        transcriber = front_end.transcriber()
        transcriber.start(8000)
        transcriber.feed(call(1.5)[::2])  # an earlier client, which vanished in mid-sentence
        (event,) = events_of(transcriber, speech_clip(name), one_utterance=True, partials=False)
        return event.text, event.confidence

    names = ["ten-of-clubs", "six-of-spades"]
    alone = [front_end.transcriber().transcribe(speech_clip(name), 16000) for name in names]
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(client, names)) == [(event.text, pytest.approx(event.confidence)) for event in alone]
    assert [event.text for event in alone] == ["ten of clubs", "six of spades"]


@pytest.mark.parametrize("one_utterance", [False, True])
def test_no_audio_and_no_stream(front_end, one_utterance):
    transcriber = front_end.transcriber()
    events = events_of(transcriber, PAUSE[:0], one_utterance=one_utterance)
    assert [event.kind for event in events] == ["rejection"] * one_utterance
    assert transcriber.transcribe(PAUSE[:0], 16000).words == []
    with pytest.raises(InputError, match="call `start` first"):
        transcriber.feed(PAUSE)


def test_a_recognizer_that_is_called_directly_still_rejects(tmp_path, front_end):
    recognizer = front_end._config.recognizer.model_copy(update={"reject": True})
    for name, text in (("ten-of-clubs", "ten of clubs"), ("bridge", "")):
        features = front_end.features(speech_clip(name), 16000)
        stream = recognizer.start_hearing(100)
        stream.add(Frames(features))
        for words in (stream.end_utterance(), recognizer.decode(features, 100)):
            assert " ".join(word.text for word in words) == text


def test_chunks_reach_the_last_frame():
    samples = speech_clip("go-forward")
    decoder = Decoder(keyphrase="forward", loglevel="FATAL")
    counts = []
    for full_utt in (True, False):
        decoder.start_utt()
        decoder.process_raw(samples.tobytes(), full_utt=full_utt)
        decoder.end_utt()
        counts.append(decoder.n_frames())
    assert counts[0] == counts[1]


@pytest.mark.parametrize("returned", ["two words", ["two", "words"], None])
def test_a_recognizer_that_returns_no_words_is_named(returned):
    class Careless(Recognizer):
        name = "careless"

        def decode(self, features, frames_per_s):
            return returned

    front_end = FrontEnd({"extends": "sphinx", "recognizer": "careless"}, plugins=[Careless])
    with pytest.raises(PluginError, match="recognizer 'careless' returned"):
        front_end.decode(PAUSE, 16000)


@pytest.mark.parametrize(
    ("chance", "quieter_db", "is_background"),
    [(0.7, 3.5, True), (0.95, 9, False), (0.7, 2.5, False)],
    ids=["background", "sure", "loud"],
)
@pytest.mark.parametrize("order", [1, -1], ids=["after", "before"])
@pytest.mark.parametrize("name", ["sphinx", "htk"])
def test_only_talk_that_is_both_quieter_and_less_sure_is_left_out(name, chance, quieter_db, is_background, order):
    profile = Profile.named(name).at_rate(16000)
    lengths = [50, 200, 100, 80, 50]
    speech = np.repeat([0, 0.99, 0, chance, 0], lengths)[::order]
    levels_db = np.repeat([30, 60, 30, 60 - quieter_db, 30], lengths)[::order]
    log_mel = np.outer(levels_db * profile.nats_per_db, np.ones(profile.bands))
    features = assemble(to_statics(log_mel, profile), 0 * speech, profile)
    without_talk = Span(0, 279) if order == 1 else Span(200, 480)
    assert foreground(Frames(features, speech), profile) == (without_talk if is_background else Span(0, 480))


def test_an_utterance_that_is_cut_out_keeps_its_span():
    rng = np.random.default_rng(0)
    checked = 0
    for _ in range(100):
        chances = np.repeat(rng.choice([0.0, 0.0, 0.3, 0.7, 0.99], 30), rng.integers(3, 60, 30))
        for span in utterances_in(chances, 100):
            assert utterances_in(chances[span.rows], 100) == [span.later(-span.start)]
            checked += 1
    assert checked > 100
