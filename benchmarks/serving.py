"""Memory and delay of `melmend serve` over many short requests, beside a `Transcriber` in this process.

    python benchmarks/serving.py [--requests 1000]

It starts its own server on loopback, and needs Linux, for memory that counts each shared page once (PSS).
"""

import argparse
import asyncio
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import AsyncExitStack
from pathlib import Path

import numpy as np
import psutil
import soundfile
from wyoming.asr import Transcribe, Transcript
from wyoming.audio import AudioChunk, AudioStart, AudioStop
from wyoming.client import AsyncTcpClient
from wyoming.event import Event
from wyoming.wake import Detect

import melmend

SPEECH = Path(__file__).parent.parent / "tests/speech"
CLIPS = ("ten-of-clubs", "six-of-spades", "three-four")
COMMANDS = "ten of clubs\nsix of spades\n"
WAKE_PHRASES = ("lovely morning", "old harbor")
HOST = "127.0.0.1"
RATE_HZ = 16000
CHUNK_BYTES = 2048
MARGIN_SAMPLES = 3200
HISS_LEVEL = 20
REPORTS = 5
FAULTS_EVERY = 10  # requests; then one client vanishes in mid-stream, and one sends garbage
TIMED_ROUNDS = 10
OPEN_STREAMS = 4
SETTLING_S = 5.0
MB = 1e6


def clip(name: str) -> bytes:
    samples = np.pad(soundfile.read(SPEECH / f"{name}.flac", dtype="int16")[0], MARGIN_SAMPLES)
    hiss = np.random.default_rng(0).normal(0, HISS_LEVEL, len(samples))
    return (samples + hiss).astype("<i2").tobytes()


def pieces(audio: bytes) -> list[bytes]:
    return [audio[start : start + CHUNK_BYTES] for start in range(0, len(audio), CHUNK_BYTES)]


async def send(client: AsyncTcpClient, request: Event, audio: bytes) -> None:
    await client.write_event(request)
    await client.write_event(AudioStart(RATE_HZ, 2, 1).event())
    for piece in pieces(audio):
        await client.write_event(AudioChunk(RATE_HZ, 2, 1, piece).event())


async def served_text(port: int, audio: bytes) -> str:
    async with AsyncTcpClient(HOST, port) as client:
        await send(client, Transcribe().event(), audio)
        await client.write_event(AudioStop().event())
        answer = await client.read_event()
    assert answer is not None and Transcript.is_type(answer.type), answer
    return Transcript.from_event(answer).text


def own_text(transcriber: melmend.Transcriber, audio: bytes) -> str:
    transcriber.start(RATE_HZ, one_utterance=True, partials=False)
    for piece in pieces(audio):
        transcriber.feed(piece)
    return " ".join(word.text for word in transcriber.close()[-1].accepted_words)


async def misbehave(port: int, audio: bytes) -> None:
    async with AsyncTcpClient(HOST, port) as client:
        await send(client, Transcribe().event(), audio)
    reader, writer = await asyncio.open_connection(HOST, port)
    writer.write(audio[:CHUNK_BYTES] + b"\n")
    await reader.read()
    writer.close()


async def without_workers(server: psutil.Process) -> None:
    while server.children():
        await asyncio.sleep(0.01)


def memory_mb(server: psutil.Process) -> float:
    return sum(process.memory_full_info().pss for process in (server, *server.children())) / MB


def cpu_s(server: psutil.Process) -> float:
    times = server.cpu_times()
    return times.user + times.system + times.children_user + times.children_system


async def report_memory(server: psutil.Process, port: int, answers: dict[bytes, str], count: int) -> None:
    clips = list(answers)
    differing = 0
    for number in range(1, count + 1):
        audio = clips[number % len(clips)]
        differing += await served_text(port, audio) != answers[audio]
        if number % FAULTS_EVERY == 0:
            await misbehave(port, audio)
        if number == FAULTS_EVERY or number % max(count // REPORTS, 1) == 0:
            await without_workers(server)
            resident_mb = server.memory_info().rss / MB
            print(f"after {number} requests: {resident_mb:.1f} MB resident, {server.num_fds()} open files", flush=True)
    print(f"{differing} of {count} answers differ from the Transcriber's")


async def report_time(server: psutil.Process, port: int, transcriber: melmend.Transcriber, clips: list[bytes]) -> None:
    served_s = []
    own_s = []
    for _ in range(TIMED_ROUNDS):
        started_s = cpu_s(server)
        for audio in clips:
            await served_text(port, audio)
        await without_workers(server)
        served_s.append((cpu_s(server) - started_s) / len(clips))
        started_s = time.process_time()
        for audio in clips:
            own_text(transcriber, audio)
        own_s.append((time.process_time() - started_s) / len(clips))
    served = statistics.median(served_s)
    own = statistics.median(own_s)
    print(f"CPU time of a request: {served:.3f} s, {served / own:.1f} times a warm Transcriber's {own:.3f} s")


async def report_open_streams(server: psutil.Process, port: int, label: str, request: Event, audio: bytes) -> None:
    await without_workers(server)
    idle_mb = memory_mb(server)
    async with AsyncExitStack() as stack:
        for _ in range(OPEN_STREAMS):
            await send(await stack.enter_async_context(AsyncTcpClient(HOST, port)), request, audio)
        await asyncio.sleep(SETTLING_S)
        print(f"each open stream of {label}: {(memory_mb(server) - idle_mb) / OPEN_STREAMS:.0f} MB")


async def measure(server: psutil.Process, port: int, commands: Path, count: int) -> None:
    transcriber = melmend.FrontEnd("live", overrides=[f"recognizer.commands={commands}"]).transcriber()
    clips = [clip(name) for name in CLIPS]
    answers = {audio: own_text(transcriber, audio) for audio in clips}
    print("answers:", list(answers.values()))
    await report_memory(server, port, answers, count)
    await report_time(server, port, transcriber, clips)
    await report_open_streams(server, port, "a command", Transcribe().event(), clips[0])
    await report_open_streams(server, port, "all wake phrases", Detect().event(), clips[0])
    await report_open_streams(server, port, "one of two wake phrases", Detect([WAKE_PHRASES[0]]).event(), clips[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--requests", type=int, default=1000)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        commands = Path(folder, "commands.txt")
        commands.write_text(COMMANDS)
        flags = ["-c", "live", "--uri", f"tcp://{HOST}:0", "--commands", str(commands)]
        flags += [f"--wake={phrase}" for phrase in WAKE_PHRASES]
        server = subprocess.Popen([sys.executable, "-m", "melmend", "serve", *flags], stderr=subprocess.PIPE, text=True)
        try:
            assert server.stderr is not None
            announcement = server.stderr.readline()
            if "serving on" not in announcement:
                sys.exit(announcement)
            port = int(announcement.rpartition(":")[2])
            asyncio.run(measure(psutil.Process(server.pid), port, commands, options.requests))
        finally:
            server.terminate()
            server.wait()


if __name__ == "__main__":
    main()
