"""Every built-in method: the contract, the promises about masks, and that it moves speech towards the clean."""

from functools import cache

import numpy as np
import pytest
import soundfile

from melmend import FrontEnd, Mask, Profile, Registry, analyse, cepstra_of
from melmend.damage import remove_bands, scale_to_snr
from melmend.testing import check_method
from melmend_plugins.gaussian.context import stacked
from melmend_plugins.gaussian.evidence import Evidence
from melmend_plugins.reconstructors.cluster import Cluster
from melmend_plugins.reconstructors.correlation import Correlation, window_covariance
from melmend_plugins.reconstructors.interpolation import interpolated
from melmend_plugins.reconstructors.patch import Patch, patch_mixture
from melmend_plugins.reconstructors.tf_mfr import TfMfr
from support import SPHINX, call, clean_speech

REGISTRY = Registry()
ETSI = Profile.named("etsi-8k")


def built_in(*kinds):
    methods = [entry.method for kind in kinds for entry in REGISTRY.entries(kind) if entry.package == "melmend"]
    return [method() for method in methods]


def label(method):
    return "-".join([method.name, *map(str, method.model_dump(exclude_defaults=True).values())])


VARIANTS = [
    *(Cluster(identify=way) for way in ("frequency", "time", "iterated-time")),
    Cluster(bounded=False),
    Cluster(combine="posterior"),
    Patch(displacement_frames=1),
    *(TfMfr(level="bands", score=score, combine="posterior") for score in ("window", "bounded")),
    TfMfr(level="bands", prior="context"),
]
STAGES = built_in("enhancer", "mask", "reconstructor", "corrector") + VARIANTS
MASK_BOUND = [method for method in built_in("reconstructor") + VARIANTS if method.needs_mask and not method.needs_clean]


@cache
def speech():
    return np.concatenate([soundfile.read(path)[0] for path, _ in clean_speech(2)]) * 32768


def distance(a, b):
    return (a - b).std(axis=0).mean()


@pytest.mark.parametrize("method", STAGES, ids=label)
def test_contract(method):
    if method.name != "afe":  # which is for 8 kHz alone
        check_method(method)
    if "phone" not in method.name:  # phones come from PocketSphinx, which cannot read ETSI's features
        check_method(method, "etsi-8k")


@pytest.mark.parametrize("method", MASK_BOUND, ids=label)
def test_reliable_cells_stay_bounds_hold_and_erased_cells_are_not_read(method):
    utterance = analyse(call(1.0).astype(float), SPHINX)[30:]
    rng = np.random.default_rng(0)
    mask = Mask.from_erased(np.arange(25) > 18, len(utterance))
    if not method.needs_whole_bands:
        mask = mask.union(Mask.from_noise(rng.random(utterance.log_mel.shape)))
    log_mel = utterance.log_mel - 60 * (mask.bounded() & (rng.random(utterance.log_mel.shape) < 0.05))  # z ≪ −40
    repaired = method.reconstruct(utterance.with_log_mel(log_mel), mask)
    assert np.isfinite(repaired).all()
    np.testing.assert_array_equal(repaired[mask.reliable()], log_mel[mask.reliable()])
    assert (repaired <= log_mel)[mask.bounded()].all()
    if getattr(method, "score", None) != "bounded":
        np.testing.assert_allclose(
            method.reconstruct(utterance.with_log_mel(log_mel + 7 * mask.erased), mask), repaired, atol=1e-6
        )
    np.testing.assert_allclose(method.reconstruct(utterance.with_log_mel(log_mel + 3), mask), repaired + 3, atol=1e-3)


@pytest.mark.parametrize(
    "preset",
    ["oracle-cluster", "oracle-tgi", "oracle-patch", "oracle-hmm", "oracle-correlation", "vts", "ss-mask", "prm"],
)
def test_noise_presets_move_towards_the_clean_speech(preset):
    noise = scale_to_snr(np.random.default_rng(0).normal(size=len(speech())), speech(), 10)
    result = FrontEnd(preset)((speech() + noise) / 32768, 16000, clean=speech() / 32768)
    assert np.abs(result.repaired - result.clean).mean() < 0.8 * np.abs(result.observed - result.clean).mean()


@pytest.mark.parametrize("preset", ["bandlimit", "tf-mfr", "polynomial", "ratz"])
def test_channel_presets_move_towards_the_clean_speech_and_leave_that_alone(preset):
    narrow = remove_bands(speech(), 16000, [(3800, 8000)], 16).round()
    clean = cepstra_of(analyse(speech(), SPHINX).log_mel, SPHINX)
    repaired, unaided = (FrontEnd(name).features(narrow / 32768, 16000) for name in (preset, "sphinx"))
    assert distance(repaired, clean) < 0.95 * distance(unaided, clean)
    assert distance(FrontEnd(preset).features(speech() / 32768, 16000), clean) < 0.1


@pytest.mark.parametrize("name", ["blind-bands", "blind-cutoff", "trained-cutoff", "learned"])
@pytest.mark.parametrize("cutoff_hz", [2200, 4000, 8000])
def test_band_masks_find_the_cutoff(name, cutoff_hz):
    utterance = analyse(remove_bands(speech(), 16000, [(cutoff_hz, 8000)], 16).round(), SPHINX)
    erased = REGISTRY.find("mask", name, "")().estimate(utterance).erased[0]
    assert abs(erased.sum() - (SPHINX.band_centres_hz > cutoff_hz).sum()) <= (1 if name == "blind-bands" else 2)
    assert not erased[:12].any()


def test_blind_bands_finds_a_gap_and_low_bands_under_hiss():
    filtered = remove_bands(speech(), 16000, [(0, 500), (2000, 4000)], 12)
    hiss = scale_to_snr(np.random.default_rng(0).normal(size=len(filtered)), filtered, 35)
    erased = REGISTRY.find("mask", "blind-bands", "")().estimate(analyse(filtered + hiss, SPHINX)).erased[0]
    assert erased[:2].all() and erased[15:19].all() and not erased[5:12].any() and not erased[21:].any()


@pytest.mark.parametrize(
    ("window", "size"),
    [((3, 3, 0, 0), 65), ((3, 4, 0, 0), 77), ((3, 3, 1, 3), 71), ((3, 4, 2, 4), 87), ((3, 4, 4, 4), 97)],
)
def test_tf_mfr_windows_have_the_papers_sizes(window, size):
    options = dict(zip(("f1_frames", "f1_bands", "border_frames", "border_bands"), window, strict=True))
    assert TfMfr(**options).window(np.arange(23) >= 17, ETSI).sum() == size


def test_correlation_with_every_neighbour_is_gaussian_regression():
    method = Correlation(min_correlation=0, neighbours=1000)
    model = method.load(SPHINX)
    values = np.random.default_rng(0).normal(size=(17, 25))
    missing = np.zeros((17, 25), bool)
    missing[8, 5] = True
    precision = np.linalg.inv(window_covariance(model))[8 * 25 + 5]
    centred = (values - model["mean"]).ravel()
    expected = values[8, 5] - precision @ centred / precision[8 * 25 + 5]
    assert method.fill(Evidence(values, missing, missing & False), model, SPHINX)[8, 5] == pytest.approx(expected)


def test_patches_mapped_back_keep_the_datas_covariance():
    model = Patch().load(SPHINX)
    mixture = patch_mixture(model)
    axes = model["axes"]
    total = np.cov(mixture.means.T, aweights=mixture.weights, bias=True) + np.tensordot(
        mixture.weights, mixture.covariances, 1
    )
    np.testing.assert_allclose(np.diag(axes.T @ total @ axes), model["axis_variances"], rtol=0.005)
    np.testing.assert_array_equal(stacked(np.array([[1], [2], [3]]), 1), [[1, 1, 2], [1, 2, 3], [2, 3, 3]])


def test_interpolation():
    missing = np.array([[0, 1], [1, 1], [1, 1], [0, 1]], bool)
    filled, left = interpolated(np.array([[0.0, 9], [9, 9], [9, 9], [3, 9]]), missing, "time")
    assert filled[:, 0].tolist() == [0, 1, 2, 3] and left.all(axis=0).tolist() == [False, True]


@pytest.mark.parametrize("profile", ["etsi-8k", "etsi-11k", "etsi-16k"])
def test_bandlimit_has_a_prior_for_each_etsi_profile(profile):
    result = FrontEnd("bandlimit", overrides=[f"profile={profile}"])(
        remove_bands(speech(), 16000, [(2500, 8000)], 16) / 32768, 16000
    )
    assert (result.repaired - result.observed)[:, -2:].mean() > 1


@pytest.mark.parametrize("method", built_in("enhancer", "mask", "reconstructor", "corrector"), ids=label)
def test_every_method_runs_from_its_name_alone(method):
    front_end = FrontEnd({method.kind: method.name, "profile": "etsi-8k" if method.name == "afe" else "sphinx"})
    assert front_end.features(call(0.6), 16000, clean=call(0.6)).std(axis=0).min() > 0
