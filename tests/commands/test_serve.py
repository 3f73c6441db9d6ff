"""`melmend serve`, through the wyoming package's own client. Every server is on loopback, on a port that is free."""

import asyncio
import io
import json
import os
import random
import signal
import socket
import subprocess
import sys
import time
from contextlib import AsyncExitStack, ExitStack, contextmanager, suppress

import numpy as np
import pytest
import soundfile
import soxr

from melmend import InputError
from melmend.cli.arguments import parse
from melmend.serving import limits
from support import FAST_SEARCH, module, run, speech_clip, write_wav

if not os.environ.get("CI"):
    pytest.importorskip("wyoming")

from wyoming.asr import Transcribe, Transcript
from wyoming.audio import AudioChunk, AudioFormat, AudioStart, AudioStop
from wyoming.client import AsyncTcpClient
from wyoming.event import Event, read_event
from wyoming.info import Describe, Info
from wyoming.ping import Ping, Pong
from wyoming.wake import Detect

from melmend.serving import messages
from melmend.serving.blocks import blocks_in

HOST = "127.0.0.1"
PATIENCE_S = 60
GRAMMAR = """#JSGF V1.0; grammar robot;
public <cards> = <card> [<card>];
public <move> = go (forward | backward) <rank> meters;
<card> = <rank> of (clubs | hearts | spades | diamonds);
<rank> = two | six | seven | nine | ten | jack;
"""
COMMANDS = {
    "ten-of-clubs": "ten of clubs",
    "go-forward": "go forward ten meters",
    "two-cards": "nine of hearts jack of diamonds",
    "bridge": "",
}
PAUSE = np.random.default_rng(0).normal(0, 20, 16000).astype(np.int16)
SUBTYPES = {1: "PCM_U8", 2: "PCM_16", 3: "PCM_24", 4: "PCM_32"}
# Its answer tells how many utterances its stream has heard. It fails on a long one, and dies on a longer one.
COUNTING_RECOGNIZER = """
import os
import melmend

class Counting(melmend.Recognizer):
    name = "counting"

    def decode(self, features, frames_per_s):
        return []

    def hears_whole_recordings(self):
        return True

    def start_recognition(self, frames_per_s):
        heard = []

        def decode(features):
            if 500 < len(features) < 700:
                raise ValueError("too long for me")
            if 700 < len(features):
                os.kill(os.getpid(), 9)
            heard.append(features)
            return [melmend.Word(str(len(heard)), 0, 0.1)]

        stream = melmend.RecognitionStream(decode)
        stream.words_are_final = True
        return stream

    def spoken_language(self):
        return "pt_BR"

@melmend.hookimpl
def register_recognizers():
    return [Counting]
"""
COUNTING = ["--plugin", "counting.py", "--set", "recognizer=counting"]


@contextmanager
def serving(folder, *flags, first="", status=0):
    """Yields the server's process, which has its `port` and its `log`. `first` is Python that runs before it starts."""
    (folder / "g.jsgf").write_text(GRAMMAR)
    (folder / "counting.py").write_text(COUNTING_RECOGNIZER)
    program = (
        f"import sys\nfrom melmend.cli import command\nfrom melmend.serving import limits\n{first}\nsys.exit(command())"
    )
    log = folder / "log"
    with log.open("w") as file:
        arguments = [sys.executable, "-c", program, "serve", "--uri", "tcp://:0", *flags]
        server = subprocess.Popen(arguments, cwd=folder, stdout=file, stderr=file, start_new_session=True)
    try:
        wait_until(lambda: "serving on" in log.read_text() or server.poll() is not None)
        _, announced, rest = log.read_text().partition(f"serving on tcp://{HOST}:")
        assert announced, log.read_text()
        server.port = int(rest.split()[0])
        server.log = log
        yield server
        server.terminate()
        assert server.wait(PATIENCE_S) == status
        assert all(line.startswith("melmend: ") for line in log.read_text().splitlines()), log.read_text()
    finally:
        server.kill()
        server.wait()


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    wake = ["--wake", "Lovely Morning /1e-20/", "--wake", "old harbor"]
    with serving(tmp_path_factory.mktemp("serve"), "--jsgf", "g.jsgf", *wake) as running:
        yield running


def wait_until(condition):
    deadline_s = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.02)


def workers_of(server):
    return module("psutil").Process(server.pid).children()


def has_ended(process):
    """An orphan may wait a long time to be reaped."""
    with suppress(module("psutil").NoSuchProcess):
        return process.status() == "zombie"
    return True


def pcm(samples, rate=16000, width=2):
    raw = io.BytesIO()
    soundfile.write(raw, samples, rate, SUBTYPES[width], "LITTLE", "RAW")
    return raw.getvalue()


def chunks(raw, rate=16000, width=2, channels=1, chunk_bytes=2048):
    starts = range(0, len(raw), chunk_bytes)
    return [AudioChunk(rate, width, channels, raw[start : start + chunk_bytes]).event() for start in starts]


def stream(raw, rate=16000, width=2, channels=1, chunk_bytes=2048):
    start = AudioStart(rate, width, channels).event()
    return [start, *chunks(raw, rate, width, channels, chunk_bytes), AudioStop().event()]


def spoken(name):
    """As Home Assistant sends a command."""
    return [Transcribe(language="en").event(), *stream(pcm(speech_clip(name)))]


async def send(client, events):
    for event in events:
        await client.write_event(event)


async def receive(client):
    return await asyncio.wait_for(client.read_event(), PATIENCE_S)


async def exchange(server, events):
    """All the answers. The server takes events in order, so a pong marks their end."""
    async with AsyncTcpClient(HOST, server.port) as client:
        await send(client, [*events, Ping().event()])
        answers = []
        while True:
            answer = await receive(client)
            if answer is None or Pong.is_type(answer.type):
                return answers
            answers.append(answer)


def ask(server, events):
    return asyncio.run(exchange(server, events))


def texts(answers):
    assert {answer.type for answer in answers} == {"transcript"}, answers
    return [Transcript.from_event(answer).text for answer in answers]


def error_in(answers):
    assert [answer.type for answer in answers] == ["error"]
    return answers[0].data["text"]


def connect(server, *events):
    """A bare socket, for clients that misbehave."""
    client = socket.create_connection((HOST, server.port), PATIENCE_S)
    client.sendall(b"".join(map(messages.encoded, events)))
    return client


def rest_of(client):
    """The events that come until the server hangs up."""
    with client.makefile("rb") as incoming:
        return list(iter(lambda: read_event(incoming), None))


def is_well(server):
    return texts(ask(server, spoken("ten-of-clubs"))) == ["ten of clubs"]


def test_it_takes_listens_options_and_stays_on_this_machine():
    serve = vars(parse(["serve"]))
    about_source_or_output = {"source", "device", "list_devices", "track", "format", "events"}
    about_source_or_output |= {"raw_rate", "raw_encoding", "raw_channels"}
    assert vars(parse(["listen"])).keys() - serve.keys() == about_source_or_output
    assert serve["uri"] == "tcp://127.0.0.1:10300"


def test_it_describes_what_home_assistant_looks_for(server):
    (answer,) = ask(server, [Describe().event()])
    info = Info.from_event(answer)
    (asr,) = info.asr
    assert asr.installed and asr.requires_external_vad and not asr.prefers_noise_reduction_enabled
    assert [(model.installed, model.languages) for model in asr.models] == [(True, ["en"])]
    (wake,) = info.wake
    assert wake.installed and info.satellite is None
    assert [(model.name, model.phrase) for model in wake.models] == [("Lovely Morning",) * 2, ("old harbor",) * 2]


def test_a_command_is_its_words_and_anything_else_is_empty(server):
    requests = [event for name in COMMANDS for event in spoken(name)]
    silence = stream(bytes(16000))
    half_a_sample = stream(b"\x01")
    answers = ask(server, [*requests, *silence, *half_a_sample, *stream(b"")])
    assert texts(answers) == [*COMMANDS.values(), "", "", ""]


def test_unknown_events_are_ignored_and_a_new_start_drops_the_open_stream(server):
    unknown = Event("select-program", {"name": "x"}, payload=bytes(100_000))
    unfinished = spoken("go-forward")[:-1]
    card = stream(pcm(speech_clip("ten-of-clubs")))
    assert texts(ask(server, [*unfinished, *card[:5], unknown, *card[5:]])) == ["ten of clubs"]


@pytest.mark.parametrize(
    ("rate", "width", "channels", "chunk_bytes"),
    [(8000, 1, 1, 160), (22050, 2, 2, 1001), (44100, 3, 6, 4096), (48000, 4, 2, 10**7), (11027, 2, 1, 333)],
)
def test_any_rate_width_and_channel_count(server, rate, width, channels, chunk_bytes):
    samples = soxr.resample(speech_clip("go-forward") / 40000, 16000, rate)
    raw = pcm(np.tile(samples[:, None], channels), rate, width)
    assert texts(ask(server, stream(raw, rate, width, channels, chunk_bytes))) == ["go forward ten meters"]


@pytest.mark.parametrize("width", SUBTYPES)
def test_samples_are_those_that_libsndfile_reads_wherever_the_chunks_are_cut(width):
    raw = np.random.default_rng(width).bytes(width * 3 * 1000 + 2)
    expected, _ = soundfile.read(io.BytesIO(raw), samplerate=8000, channels=3, subtype=SUBTYPES[width], format="RAW")
    for chunk_bytes in (1, 7, 10**6):
        sent = map(AudioChunk.from_event, chunks(raw, 8000, width, 3, chunk_bytes))
        blocks = list(blocks_in(sent, AudioFormat(8000, width, 3)))
        assert np.array_equal(np.concatenate([block.samples for block in blocks]), expected)
        assert [block.timestamp_ms for block in blocks] == [50, 100, 125]


def in_noise(name, snr_db):
    speech = np.pad(speech_clip(name), 4000)
    noise = np.convolve(np.random.default_rng(snr_db).normal(size=len(speech)), np.hanning(6), "same")
    return (0.5 * (speech + noise * speech.std() / noise.std() / 10 ** (snr_db / 20))).astype(np.int16)


def test_under_a_grammar_the_answer_is_decodes(cli, tmp_path):
    flags = ["-c", "auto", "--jsgf", "g.jsgf", "--channel", "2"]
    requests = []
    for number, (name, snr_db) in enumerate(
        [("go-forward", 10), ("two-cards", 0), ("six-of-spades", 2), ("harbor", 9)]
    ):
        wanted = in_noise(name, snr_db)
        stereo = np.stack([np.resize(speech_clip("ten-of-clubs"), len(wanted)), wanted], axis=1)
        write_wav(tmp_path / f"in/{number}.wav", stereo)
        requests += stream(pcm(stereo), channels=2)
    with serving(tmp_path, *flags) as server:
        served = texts(ask(server, requests))
    assert served == [line[2:] for line in cli("decode", "in", *flags, "--reject").out.splitlines()]
    assert (served[0], served[-1]) == ("go forward ten meters", "")


def test_with_a_language_model_the_answer_is_listens(cli, tmp_path):
    samples = np.concatenate([speech_clip("three-four"), PAUSE, speech_clip("ten-of-clubs")])
    write_wav(tmp_path / "two.wav", samples)
    with serving(tmp_path, *FAST_SEARCH) as server:
        served = texts(ask(server, [*stream(pcm(samples)), *stream(pcm(PAUSE))]))
    lines = cli("listen", "two.wav", *FAST_SEARCH).out.splitlines()
    assert len(lines) == 2 and served == [" ".join(lines), ""]


def test_home_assistants_matcher_understands_the_text_from_its_own_sentences(tmp_path):
    hassil = module("hassil")
    sentences = {
        "language": "en",
        "intents": {"Move": {"data": [{"sentences": ["go {way} {1..20:distance} meters"]}]}},
        "lists": {"way": {"values": [{"in": "forward", "out": "ahead"}, "backward"]}},
    }
    (tmp_path / "move.json").write_text(json.dumps(sentences))
    with serving(tmp_path, "--sentences", "move.json") as server:
        (text,) = texts(ask(server, spoken("go-forward")))
    match = hassil.recognize(text, hassil.Intents.from_dict(sentences))
    assert {name: entity.value for name, entity in match.entities.items()} == {"way": "ahead", "distance": 10}


def detected(server, names, *clips):
    samples = np.concatenate([part for clip in clips for part in (speech_clip(clip), PAUSE)])
    answers = ask(server, [Detect(names).event(), *stream(pcm(samples))])
    return [answer.data.get("name", answer.type) for answer in answers]


def test_each_wake_phrase_is_detected_under_its_name(server):
    clips = ["lovely-morning", "harbor", "lovely-morning"]
    assert detected(server, None, *clips) == ["Lovely Morning", "old harbor", "Lovely Morning"]
    assert detected(server, ["old harbor"], *clips[:2]) == ["old harbor"]
    assert detected(server, ["lovely_morning", "alexa"], *clips[:2]) == ["Lovely Morning"]
    assert detected(server, None, "ten-of-clubs") == ["not-detected"]
    assert detected(server, ["alexa"], "harbor") == ["not-detected"]


def test_a_detection_comes_while_the_stream_is_open_with_the_clients_timestamp(cli, tmp_path, server):
    """Home Assistant never sends `audio-stop` here. It hangs up once it has the detection."""
    samples = np.concatenate([PAUSE, speech_clip("harbor")])
    audio = chunks(pcm(samples), chunk_bytes=320)
    for number, chunk in enumerate(audio):
        chunk.data["timestamp"] = 70_000 + 10 * number

    async def first_answer():
        async with AsyncTcpClient(HOST, server.port) as client:
            await send(client, [Detect(["old harbor"]).event(), AudioStart(16000, 2, 1).event(), *audio])
            return await receive(client)

    detection = asyncio.run(first_answer())
    write_wav(tmp_path / "wake.wav", samples)
    events = map(json.loads, cli("listen", "wake.wav", "--wake", "old harbor", "--events").out.splitlines())
    (wake,) = [event for event in events if event["event"] == "wake"]
    assert (detection.type, detection.data["name"]) == ("detection", "old harbor")
    assert 0 <= (detection.data["timestamp"] - 70_000) / 1000 - wake["end"] < 1
    wait_until(lambda: not workers_of(server))


def test_four_clients_at_once_get_what_each_would_get_alone(server):
    requests = [stream(pcm(in_noise(name, 3))) for name in COMMANDS]
    alone = [texts(ask(server, request)) for request in requests]

    async def together():
        async with AsyncExitStack() as stack:
            clients = [await stack.enter_async_context(AsyncTcpClient(HOST, server.port)) for _ in requests]
            for number in range(max(map(len, requests))):
                for client, request in zip(clients, requests, strict=True):
                    await send(client, request[number : number + 1])
            return [texts([await receive(client)]) for client in clients]

    assert asyncio.run(together()) == alone
    assert len({text for (text,) in alone}) >= 3


@pytest.mark.parametrize(
    "first",
    ["", "import threading; threading.Thread(target=threading.Event().wait, daemon=True).start()"],
    ids=["forked", "spawned"],
)
def test_no_stream_inherits_anothers_state_or_its_failure(tmp_path, first):
    short = stream(pcm(PAUSE))
    with serving(tmp_path, *COUNTING, first=first) as server:
        assert texts(ask(server, short * 3)) == ["1", "1", "1"]
        assert "too long for me (counting.py, line" in error_in(ask(server, stream(pcm(np.tile(PAUSE, 6)))))
        assert "has died" in error_in(ask(server, stream(pcm(np.tile(PAUSE, 8)))))
        info, answer = ask(server, [Describe().event(), *short])
        assert texts([answer]) == ["1"]
        assert Info.from_event(info).asr[0].models[0].languages == ["pt-BR"] and not Info.from_event(info).wake


def test_a_recognizer_program_is_started_once_and_ends_with_the_server(tmp_path):
    (tmp_path / "asr.py").write_text(
        "import os, sys\nfor name in sys.stdin: print(name.strip(), os.getpid(), flush=True)"
    )
    with serving(tmp_path, "--recognizer-command", f"{sys.executable} asr.py") as server:
        first, second = texts(ask(server, spoken("ten-of-clubs") * 2))
        program = module("psutil").Process(int(first))
    assert first == second
    wait_until(lambda: has_ended(program))


def chunk_head(**changes):
    data = {"rate": 16000, "width": 2, "channels": 1} | changes
    return json.dumps({"type": "audio-chunk", "data": data, "payload_length": 4}).encode() + b"\n\0\0\0\0"


FAULTS = {
    "http": (b"GET / HTTP/1.1\r\n\r\n", "must be a JSON object"),
    "binary": (bytes(range(255, 0, -1)), "must be a JSON object"),
    "list": (b"[1]\n", "must be a JSON object"),
    "deep": (b"[" * 50_000 + b"\n", "must be a JSON object"),
    "endless line": (b"x" * 300_000, "past the limit"),
    "no type": (b"{}\n", "`type`"),
    "bad data": (b'{"type": "describe", "data_length": 2}\n[]', "data must be a JSON object"),
    "huge data": (b'{"type": "describe", "data_length": 99999999999}\n', "`data_length`"),
    "huge payload": (b'{"type": "audio-chunk", "payload_length": 99999999999}\n', "`payload_length`"),
    "negative payload": (b'{"type": "audio-chunk", "payload_length": -1}\n', "`payload_length`"),
    "names": (b'{"type": "detect", "data": {"names": "alexa"}}\n', "`names`"),
    "no format": (b'{"type": "audio-start"}\n', "`rate`"),
    "rate 0": (chunk_head(rate=0), "`rate` must be a whole number from 1000 to 768000, not 0"),
    "rate huge": (chunk_head(rate=10**400), "`rate`"),
    "rate nan": (chunk_head(rate=float("nan")), "`rate`"),
    "rate text": (chunk_head(rate="\ud800"), "`rate`"),
    "width": (chunk_head(width=5), "`width`"),
    "channels": (chunk_head(channels=10**6), "`channels`"),
    "change": (chunk_head() + chunk_head(rate=8000), "changed in the middle"),
}


def test_a_client_at_fault_is_told_why_and_harms_no_other(server):
    request = spoken("go-forward")
    with connect(server, *request[:10]) as bystander:
        for name, (sent, cause) in FAULTS.items():
            with connect(server) as client:
                client.sendall(sent)
                assert cause in error_in(rest_of(client)), name
        bystander.sendall(b"".join(map(messages.encoded, request[10:])))
        bystander.shutdown(socket.SHUT_WR)  # as `nc -N` does; it still gets its answer
        assert texts(rest_of(bystander)) == ["go forward ten meters"]


def test_events_may_be_typed_by_hand(server):
    with connect(server) as client:
        client.sendall(b'{"type": "ping", "data": {"text": "a"}}\r\n \r\n\n{"type": "describe"}')
        client.shutdown(socket.SHUT_WR)
        pong, info = rest_of(client)
    assert (pong.type, pong.data, info.type) == ("pong", {"text": "a"}, "info")


def test_damaged_events_are_read_or_refused():
    chance = random.Random(0)
    values = [None, True, -1, 0, 2, 2.5, 16000, 1e999, "", "\ud800", [], [None], ["a"], {}, {"a": 1}]

    async def outcome():
        data = {key: chance.choice(values) for key in ("rate", "width", "channels", "timestamp", "names", "text")}
        header = {"type": "audio-chunk", "data": data}
        header[chance.choice(["type", "data", "data_length", "payload_length", "version"])] = chance.choice(values)
        raw = bytearray(json.dumps(header).encode() + b"\n{}")
        if chance.random() < 0.3:
            raw[chance.randrange(len(raw))] = chance.randrange(256)
        reader = asyncio.StreamReader()
        reader.feed_data(raw)
        reader.feed_eof()
        try:
            event, _ = await messages.read_head(reader)
        except (InputError, EOFError) as error:
            str(error).encode()
            return "refused"
        messages.encoded(Pong(messages.ping_text_of(event)).event())
        assert isinstance(messages.timestamp_of(event), int | None)
        for read in (messages.audio_format_of, messages.wake_names_of):
            with suppress(InputError):
                read(event)
        return "read"

    async def outcomes():
        return {await outcome() for _ in range(3000)}

    assert asyncio.run(outcomes()) == {"read", "refused"}


def test_clients_that_vanish_leave_nothing_behind(server):
    assert is_well(server)
    wait_until(lambda: not workers_of(server))
    process = module("psutil").Process(server.pid)
    open_before = process.num_fds()
    request = b"".join(map(messages.encoded, spoken("ten-of-clubs")))
    for length in (0, 5, 100, 400, 2500, len(request) // 2, len(request)):
        with connect(server) as client:
            client.sendall(request[:length])
    assert is_well(server)
    wait_until(lambda: not workers_of(server) and process.num_fds() <= open_before)


def test_idle_connections_lock_nobody_out_and_cut_no_stream(server):
    request = spoken("go-forward")
    with ExitStack() as stack:
        speaker = stack.enter_context(connect(server, *request[:10]))
        wait_until(lambda: workers_of(server))
        idle = [stack.enter_context(connect(server)) for _ in range(limits.MAX_CONNECTIONS + 30)]
        assert is_well(server)
        assert "limit of 128 connections" in error_in(rest_of(idle[0]))
        speaker.sendall(b"".join(map(messages.encoded, request[10:])))
        speaker.shutdown(socket.SHUT_WR)
        assert texts(rest_of(speaker)) == ["go forward ten meters"]
    assert server.log.read_text().count("connections") <= limits.MAX_LOG_LINES_PER_MINUTE


def test_stalled_streams_give_way(server):
    with ExitStack() as stack:
        first = stack.enter_context(connect(server, *chunks(bytes(2))))
        wait_until(lambda: workers_of(server))
        for _ in range(limits.MAX_STREAMS + 2):
            stack.enter_context(connect(server, *chunks(bytes(2))))
        assert is_well(server)
        assert len(workers_of(server)) <= limits.MAX_STREAMS
        assert "stalled, and the server is at its limit" in error_in(rest_of(first))


def test_a_stream_waits_its_turn_and_those_that_left_meanwhile_cost_no_worker(tmp_path):
    one_stream = "limits.MAX_STREAMS = 1; limits.STALLED_AFTER_S = 60"
    counts_forks = "import os; os.register_at_fork(before=lambda: print('melmend: fork', flush=True))"
    with serving(tmp_path, *COUNTING, first=f"{one_stream}\n{counts_forks}") as server:
        with connect(server, *chunks(bytes(2))):
            wait_until(lambda: workers_of(server))
            for _ in range(10):
                with connect(server, *chunks(bytes(9000))) as leaving:
                    leaving.shutdown(socket.SHUT_WR)
                    assert rest_of(leaving) == []
            past_the_read_ahead = stream(pcm(np.tile(PAUSE[:, None], 20)), channels=20)
            waiting = connect(server, *past_the_read_ahead)
        with waiting:
            waiting.shutdown(socket.SHUT_WR)
            assert texts(rest_of(waiting)) == ["1"]
    assert server.log.read_text().count("fork") <= 2


def test_the_time_limits(tmp_path):
    shortened = "limits.TRANSCRIPTION_TIMEOUT_S = 2; limits.IDLE_TIMEOUT_S = 3; limits.WRITE_TIMEOUT_S = 0.5"
    one_stream = "limits.MAX_STREAMS = 1; limits.STALLED_AFTER_S = 60; limits.BUSY_WAIT_S = 0.1"
    with serving(tmp_path, *COUNTING, first=f"{shortened}\n{one_stream}") as server, ExitStack() as stack:
        idle = stack.enter_context(connect(server))
        stalled = stack.enter_context(connect(server, *chunks(bytes(2))))
        wait_until(lambda: workers_of(server))
        assert "busy" in error_in(ask(server, stream(bytes(2))))

        never_reads = stack.enter_context(connect(server))
        long_ping = messages.encoded(Ping("x" * 60_000).event())
        with pytest.raises(ConnectionError):
            for _ in range(100_000):
                never_reads.sendall(long_ping)
        assert "has read nothing for 0.5 s" in server.log.read_text()
        assert "stalled for 2 s" in error_in(rest_of(stalled))
        assert "stalled for 3 s" in error_in(rest_of(idle))


def test_a_command_cannot_last_for_ever(tmp_path):
    with serving(tmp_path, *COUNTING, "-c", "sphinx") as server:
        assert "limit of 120 s" in error_in(ask(server, stream(bytes(2 * 16000 * 121), chunk_bytes=10**7)))


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_ends_it_cleanly_with_clients_connected(tmp_path, number):
    with serving(tmp_path, *COUNTING) as server, connect(server) as idle, connect(server, *chunks(bytes(9000))) as busy:
        wait_until(lambda: workers_of(server))
        (worker,) = workers_of(server)
        if number == signal.SIGINT:
            os.killpg(server.pid, number)  # as a terminal does
        else:
            server.send_signal(number)
        assert server.wait(PATIENCE_S) == 0
        assert not worker.is_running()
        assert error_in(rest_of(idle)) == error_in(rest_of(busy)) == "the server is stopping"


def test_sigterm_while_it_loads_is_clean_too():
    signals_itself = "Service.load = lambda *_: signal.raise_signal(signal.SIGTERM)"
    imports = "import signal; from melmend.cli import main; from melmend.serving.service import Service"
    run(sys.executable, "-c", f"{imports}; {signals_itself}; main(['serve', '--uri', 'tcp://:0']); exit(1)", timeout=60)


def test_workers_end_with_a_server_that_is_killed(tmp_path):
    with serving(tmp_path, *COUNTING, status=-signal.SIGKILL) as server:
        clients = [connect(server, *chunks(bytes(9000))) for _ in range(2)]
        wait_until(lambda: len(workers_of(server)) == 2)
        workers = workers_of(server)
        server.kill()
        wait_until(lambda: all(map(has_ended, workers)))
        assert [rest_of(client) for client in clients] == [[], []]


@pytest.mark.parametrize(
    "uri", ["10300", "127.0.0.1:10300", "tcp://127.0.0.1", "tcp://127.0.0.1:70000", "tcp://[::1:5", "unix:///tmp/x", ""]
)
def test_a_bad_uri_is_a_plain_error(cli, uri):
    assert "expected tcp://HOST:PORT" in cli("serve", "--uri", uri, status=2).err


def test_other_wrong_calls_are_plain_errors(cli, monkeypatch):
    with socket.create_server((HOST, 0)) as taken:
        uri = f"tcp://{HOST}:{taken.getsockname()[1]}"
        assert f"--uri {uri}: cannot listen there (Address already in use)" in cli("serve", "--uri", uri, status=2).err
    free = ["serve", "--uri", f"tcp://{HOST}:0"]
    assert "missing.jsgf" in cli(*free, "--jsgf", "missing.jsgf", status=2).err
    assert "--channel each" in cli(*free, "--channel", "each", status=2).err
    monkeypatch.setattr("importlib.metadata.version", lambda _: "1.9.0")
    assert "needs wyoming 1.10 or newer" in cli(*free, status=2).err
    monkeypatch.undo()
    monkeypatch.setitem(sys.modules, "wyoming", None)
    assert "pip install '.[serve]'" in cli(*free, status=2).err
