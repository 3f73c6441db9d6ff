"""Streams: any cutting gives the same bits, delays are kept, and nothing piles up."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import soxr

import melmend
from melmend import ConfigError, FrontEnd, InputError, PluginError, Resampler
from melmend.testing import check_method
from support import call

SOUND = call(1.4)[4000:]
PLP = {"name": "htk", "output": "plp", "power": True, "dither": 1, "delta_windows": [3, 2, 1]}
CONFIGS = {
    **{name: name for name in ("sphinx", "htk", "etsi-8k", "etsi-11k", "etsi-16k", "live")},
    "plp": {"profile": PLP},
    "live-etsi": {"extends": "live", "profile": "etsi-11k"},
    "live-htk": {"extends": "live", "profile": "htk"},
}


def at_rate(rate_hz):
    return soxr.resample(SOUND, 16000, rate_hz)


def streamed(front_end, samples, rate_hz, edges):
    stream = front_end.stream(rate_hz)
    return np.concatenate([*map(stream.feed, np.split(samples, edges)), stream.close()])


@pytest.mark.parametrize("rate_hz", [8000, 16000, 44100, 48000])
@pytest.mark.parametrize("name", CONFIGS)
def test_any_chunks_give_the_files_bits(name, rate_hz):
    front_end = FrontEnd(CONFIGS[name])
    rng = np.random.default_rng(rate_hz)
    for length in (len(at_rate(rate_hz)), 0, 7, rate_hz // 30, rate_hz // 7):
        samples = at_rate(rate_hz)[:length]
        whole = front_end.features(samples, rate_hz)
        sizes = np.r_[np.ones(30, int), np.exp(rng.uniform(-1, np.log(rate_hz / 5), 80)).astype(int)]
        edges = rng.permutation(sizes).cumsum()
        np.testing.assert_array_equal(streamed(front_end, samples, rate_hz, edges[edges < length]), whole)


@pytest.mark.parametrize("name", ["sphinx", "htk", "live"])
def test_one_sample_at_a_time(name):
    front_end = FrontEnd(name)
    samples = at_rate(8000)[:1900]
    np.testing.assert_array_equal(
        streamed(front_end, samples, 8000, np.arange(1900)), front_end.features(samples, 8000)
    )


def test_bytes_floats_and_channels_are_the_same_sound():
    front_end = FrontEnd("sphinx")
    stream = FrontEnd("sphinx").stream(16000)
    whole = front_end.features(SOUND, 16000)
    raw = SOUND.tobytes()
    np.testing.assert_array_equal(
        np.concatenate([stream.feed(raw[:3001]), stream.feed(raw[3001:]), stream.close()]), whole
    )
    np.testing.assert_array_equal(streamed(front_end, np.c_[SOUND, SOUND] / 32768, 16000, [1, 3]), whole)
    with pytest.raises(InputError, match="closed"):
        stream.feed(raw)


@pytest.mark.parametrize("rate_hz", [8000, 16000, 44100])
@pytest.mark.parametrize("name", ["sphinx", "htk", "live", "live-etsi"])
def test_the_stated_delay_is_kept(name, rate_hz):
    front_end = FrontEnd(CONFIGS[name])
    stream = front_end.stream(rate_hz)
    frames = 0
    worst_s = 0
    step = rate_hz // 200
    for number, piece in enumerate(np.split(at_rate(rate_hz), np.arange(step, rate_hz, step))[:-1], 1):
        frames += len(stream.feed(piece))
        worst_s = max(worst_s, number * step / rate_hz - frames / 100)
    assert front_end.delay_s - 0.04 < worst_s <= stream.delay_s
    assert name != "live" or stream.delay_s < 0.205


@pytest.mark.parametrize(
    ("config", "named"),
    [("auto", "reconstructor 'network'"), ("bandlimit", "mask 'blind-bands'"), ("etsi-cmn", "zero_mean"),
     ({"profile": {"name": "htk", "energy": "raw"}}, "normalise_energy")],
)  # fmt: skip
def test_what_cannot_stream_is_named(config, named):
    assert FrontEnd(config).delay_s is None
    with pytest.raises(ConfigError, match=named):
        FrontEnd(config).stream(16000)


@pytest.mark.parametrize("name", ["htk", "live", "live-etsi"])
def test_memory_stays_flat(name):
    stream = FrontEnd(CONFIGS[name]).stream(16000)
    held = []
    tracemalloc.start()
    for _ in range(40):
        stream.feed(SOUND[:14400])
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[-1] - held[9] < 20_000  # 30 rounds of even the statics alone would be 140 kB


def test_threads_share_a_front_end():
    front_end = FrontEnd("live")
    sounds = [np.roll(SOUND, 1000 * n) for n in range(4)]
    with ThreadPoolExecutor(4) as pool:
        results = pool.map(lambda x: streamed(front_end, x, 16000, np.arange(0, len(x), 500)), sounds)
    for result, samples in zip(results, sounds, strict=True):
        np.testing.assert_array_equal(result, front_end.features(samples, 16000))


@pytest.mark.parametrize("from_hz", [8000, 11025, 44100, 48000])
def test_the_prompt_resampler_keeps_tones_and_drops_aliases(from_hz):
    time_s = np.arange(from_hz) / from_hz
    alias = np.sin(2 * np.pi * 9000 * time_s) if from_hz > 20000 else 0
    resampled = Resampler(from_hz, 16000, prompt=True)(1e4 * (np.sin(2 * np.pi * 3300 * time_s) + alias), last=True)
    np.testing.assert_allclose(
        resampled[200:-200], 1e4 * np.sin(2 * np.pi * 3300 * np.arange(16000) / 16000)[200:-200], atol=2
    )


class Median(melmend.Enhancer):
    """Has no state, and sees one frame each way."""

    name = "median"
    ahead: int = 1

    def frames_ahead(self, profile):
        return self.ahead

    def enhance(self, utterance):
        rows = (np.arange(len(utterance))[:, None] + [-1, 0, 1]).clip(0, max(len(utterance) - 1, 0))
        return np.median(utterance.log_mel[rows], axis=1)


class Peak(melmend.MaskEstimator):
    """Keeps each band's peak from chunk to chunk."""

    name = "peak"
    forgets: bool = False
    holds_back: bool = False

    def frames_ahead(self, profile):
        return 0

    def start_stream(self, profile):
        state = [np.full((1, profile.bands), -np.inf)]

        def estimate(utterance, last):
            peaks = np.maximum.accumulate(np.concatenate([state[0], utterance.log_mel]))
            state[0] = state[0] if self.forgets else peaks[-1:]
            return melmend.Mask.from_noise(
                (utterance.log_mel > peaks[1:] - 4)[: len(peaks) if last else -self.holds_back or None]
            )

        return estimate

    def estimate(self, utterance):
        return self.start_stream(utterance.profile)(utterance, True)


def test_a_strangers_stages_stream_with_and_without_state():
    config = {"enhancers": ["median", "median"], "masks": "peak", "reconstructor": "live-network"}
    front_end = FrontEnd(config, plugins=[Median, Peak])
    assert front_end.delay_s == pytest.approx(FrontEnd("live").delay_s + 0.02)
    np.testing.assert_array_equal(
        streamed(front_end, SOUND, 16000, np.arange(0, 18000, 170)), front_end.features(SOUND, 16000)
    )
    check_method(Median())
    check_method(Peak())


@pytest.mark.parametrize(
    ("method", "cause"),
    [(Median(ahead=0), "another result as a stream"), (Peak(forgets=True), "another result as a stream"),
     (Peak(holds_back=True), "holds back")],
)  # fmt: skip
def test_the_contract_catches_dependence_on_chunks(method, cause):
    with pytest.raises(AssertionError, match=cause):
        check_method(method)


def test_a_stage_that_breaks_its_delay_is_named():
    stream = FrontEnd({"masks": {"name": "peak", "holds_back": True}}, plugins=[Peak]).stream(16000)
    with pytest.raises(PluginError, match="mask 'peak' holds back 1 frames"):
        stream.feed(SOUND)
