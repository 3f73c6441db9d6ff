"""What makes each method that method, against the paper's equations or a simulation.

benchmarks/mutations.py breaks each of these steps in the source and checks that a test here fails.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import soundfile
import soxr
from scipy import signal, stats

from melmend import (
    AcousticModel,
    ConfigError,
    Example,
    FrontEnd,
    Mask,
    Model,
    Profile,
    Registry,
    TrainingData,
    analyse,
    cepstra_of,
)
from melmend.damage import remove_bands, scale_to_snr
from melmend_integration.sphinx.masked_hmm import WordLoop, state_scores
from melmend_plugins.correctors.ratz import Ratz
from melmend_plugins.enhancers import wiener
from melmend_plugins.enhancers.advanced_front_end import waveform_processed
from melmend_plugins.gaussian import Evidence, Mixture, log_likelihoods, normalised, posterior_moments, stored_mixture
from melmend_plugins.gaussian.cepstral import cosine_basis
from melmend_plugins.gaussian.conditioning import all_components
from melmend_plugins.gaussian.context import stacked
from melmend_plugins.gaussian.inference import exact_log_likelihoods
from melmend_plugins.gaussian.levels import at_level_zero
from melmend_plugins.gaussian.mixture import log_sum_exp
from melmend_plugins.gaussian.widening import fit_windows
from melmend_plugins.reconstructors.tf_mfr_model import frame_clusters, window_mixture
from support import SPHINX, clean_speech, corpus_speech

REGISTRY = Registry()
ETSI = Profile.named("etsi-8k")
BOTH = pytest.mark.parametrize("profile", [SPHINX, ETSI], ids=["powers", "magnitudes"])


def method(kind, name, **options):
    return REGISTRY.find(kind, name, "")(**options)


@cache
def speech(rate_hz=16000):
    return [soxr.resample(soundfile.read(path)[0], 16000, rate_hz) * 32768 for path, _ in clean_speech(4)]


def noisy(profile, snr_db=10):
    clean = np.concatenate(speech(profile.rate_hz)[:2])
    noise = scale_to_snr(np.random.default_rng(0).normal(size=len(clean)), clean, snr_db)
    return replace(analyse(clean + noise, profile), clean=analyse(clean, profile).log_mel)


def errors_in(reconstructor, utterance, mask):
    return np.sqrt(np.mean((reconstructor.reconstruct(utterance, mask) - utterance.clean)[~mask.reliable()] ** 2))


def with_steps_db(profile, steps_db):
    """Steady noise, and in its middle frames that stand so far above it."""
    utterance = analyse(np.zeros(profile.rate_hz), profile)[: 24 + len(steps_db)]
    log_mel = np.tile(5 + profile.nats_per_db * np.pad(steps_db, 12)[:, None], profile.bands)
    return replace(utterance, log_mel=log_mel, observed=log_mel)


@BOTH
def test_the_subtraction_mask_and_enhancer_take_magnitudes(profile):
    # |Y| − |N| is half of |Y| where Y stands 6 dB over N.
    utterance = with_steps_db(profile, np.array([3.5, 5.9, 6.02, 6.2]))
    assert method("mask", "spectral-subtraction").estimate(utterance).reliable()[[12, 13, 15], 3].tolist() == [
        False,
        False,
        True,
    ]
    taken_db = (utterance.log_mel - method("enhancer", "spectral-subtraction").enhance(utterance)) / profile.nats_per_db
    assert taken_db[[0, 14], 3] == pytest.approx([10, 6.02], abs=0.01)


@BOTH
def test_the_snr_and_oracle_masks_take_powers(profile):
    utterance = with_steps_db(profile, np.array([7.7, 7.9]))  # speech 7 dB over the noise makes 7.79 dB
    assert method("mask", "snr").estimate(utterance).reliable()[12:14, 3].tolist() == [False, True]
    utterance = replace(with_steps_db(profile, np.array([0.7, 0.9])), clean=np.full((26, profile.bands), 5.0))
    assert method("mask", "oracle").estimate(utterance).reliable()[12:14, 3].tolist() == [True, False]


@BOTH
def test_prms_noisy_means_are_near_a_simulations(profile):
    basis = cosine_basis(profile)
    rng = np.random.default_rng(0)
    noise = profile.to_log_magnitude(analyse(rng.normal(size=profile.rate_hz), profile).log_mel)
    noise = (noise - noise.mean() - 1) @ basis
    clean, combined = method("mask", "prm").clean_and_noisy_mixtures(noise, profile)
    draws = clean.means + np.sqrt(clean.covariances) * rng.normal(size=(len(noise), *clean.means.shape))
    simulated = np.logaddexp(draws @ basis.T, (noise @ basis.T)[:, None]).mean(axis=0)
    assert np.average(np.abs(combined.means @ basis.T - simulated).mean(axis=1), weights=clean.weights) * 8.686 < 1.2


# Each mask is held to the SNR at which its own rule turns. PRM's two thresholds stand for −1.8 and −7.3 dB where
# magnitudes add, but it judges a component's mean and not the cell, so it cannot agree with an oracle more closely.
# For the same reason it finds fewer of the reliable cells than the others do: 74.9% on the sphinx profile.
@BOTH
@pytest.mark.parametrize(
    ("name", "threshold_db"), [("prm", -2), ("spectral-subtraction", 5), ("snr", 7), ("learned", 0)]
)
def test_a_noise_mask_agrees_with_the_truth_at_its_own_threshold(profile, name, threshold_db):
    utterance = noisy(profile)
    truth = method("mask", "oracle", threshold_db=threshold_db).estimate(utterance).reliable()
    found = method("mask", name).estimate(utterance).reliable()
    least_agreement, least_reliable_found = (0.86, 0.74) if name == "prm" else (0.89, 0.75)
    assert (found == truth).mean() > least_agreement
    assert found[truth].mean() > least_reliable_found
    assert (~found[~truth]).mean() > 0.9


@BOTH
@pytest.mark.parametrize("name", ["vts", "minimum-statistics"])
def test_an_enhancer_takes_off_most_of_the_noise(profile, name):
    utterance = noisy(profile)
    errors = [
        np.abs(x - utterance.clean).mean() for x in (method("enhancer", name).enhance(utterance), utterance.log_mel)
    ]
    assert errors[0] < 0.65 * errors[1]


def test_minimum_statistics_follows_a_noise_that_rises_with_no_pause_in_the_speech():
    noise = np.repeat([1.0, 10], 400)[:, None]
    powers = noise * np.random.default_rng(0).exponential(size=(800, 50)) + 50 * (np.arange(800) % 90 < 5)[:, None]
    found = method("enhancer", "minimum-statistics").smoothed_and_noise(powers, 10)[1]
    assert found[[390, 790]].mean(axis=1) == pytest.approx([1, 10], rel=0.35)


@pytest.mark.parametrize(("snr_db", "with_speech", "limit_db"), [(10, False, 1.5), (0, True, 1.5), (20, True, 2.5)])
def test_minimum_statistics_finds_a_known_noise(snr_db, with_speech, limit_db):
    spoken = np.concatenate(speech(8000))
    noise = scale_to_snr(np.random.default_rng(0).normal(size=len(spoken)), spoken, snr_db)
    heard, true = (
        np.abs(np.fft.rfft(analyse(x, ETSI).waveform * np.hamming(200), 256))[:, 2:-2] ** 2
        for x in (noise + with_speech * spoken, noise)
    )
    found = method("enhancer", "minimum-statistics").smoothed_and_noise(heard, 10)[1][100:]
    assert abs(10 * np.log10(found / true.mean()).mean()) < limit_db


def test_the_wiener_filter_looks_two_frames_ahead_and_starts_from_zeros():
    speech_sums = np.r_[np.full(30, 200.0), np.full(10, 2e5)]
    assert np.flatnonzero(wiener._strengths(speech_sums, np.full(40, 200.0)) < 0.8)[0] == 28
    spectra, averaged = wiener._spectra(np.random.default_rng(0).normal(size=800))
    np.testing.assert_allclose(averaged[0] ** 2, spectra[0] ** 2 / 2)


def test_the_wiener_filter_passes_speech_stops_noise_and_is_transparent_at_unit_gain():
    clean = np.r_[np.zeros(32000), speech(8000)[0]]  # the second stage takes a second or two to settle
    noise = scale_to_snr(np.random.default_rng(0).normal(size=len(clean)), clean, 10)
    cleaned = wiener.two_stage_wiener(clean + noise)
    gain = cleaned @ clean / (clean @ clean)  # gains come from ratios of magnitudes, so speech is turned down too
    assert gain > 0.5 and (cleaned / gain - clean).std() < 0.7 * noise.std()
    assert cleaned[24000:31000].std() < 0.06 * noise.std()
    np.testing.assert_allclose(wiener.filtered(noise[:800], np.ones((10, 65))), noise[:800], atol=0.1 * noise.std())


def test_waveform_processing_raises_the_start_of_each_pitch_period():
    frame = 1000 * np.exp(-((np.arange(200) + 20) % 50) / 12) * np.cos(np.arange(200) * 1.3) + 1e-9
    gains = waveform_processed(frame[None])[0] / frame
    assert gains[[35, 85, 135]] == pytest.approx(1.2) and gains[[75, 125]] == pytest.approx(0.8)


def test_blind_equalisation_forgets_a_fixed_channel():
    utterance = analyse(np.concatenate(speech(8000)), ETSI)
    cepstra = cepstra_of(utterance.log_mel, ETSI)
    equalise = method("corrector", "blind-equalisation").correct
    difference = equalise(cepstra + 5, utterance) - equalise(cepstra, utterance)
    assert difference[100, 1] == pytest.approx(5 * (1 - 9 / 1024) ** 100) and difference[-1, 0] == pytest.approx(5)


def test_the_quick_scores_equal_the_exact_ones():
    mixture = stored_mixture(method("reconstructor", "tgi").load(SPHINX))
    rng = np.random.default_rng(0)
    missing = rng.random((9, 25)) < np.linspace(0, 1, 9)[:, None]
    evidence = Evidence(mixture.means[:9] + rng.normal(0, 0.3, (9, 25)), missing, missing & (rng.random((9, 25)) < 0.7))
    exact = exact_log_likelihoods(mixture, evidence)
    np.testing.assert_allclose(log_likelihoods(mixture, evidence), exact, rtol=1e-3, atol=1e-2)


def test_tgi_and_hmm_are_the_posterior_means_of_their_models():
    tgi, hmm = (method("reconstructor", name, shortlist=256) for name in ("tgi", "hmm"))
    model = tgi.load(SPHINX)
    mixture = stored_mixture(model)
    missing = np.array([np.arange(25) > 20, np.arange(25) > 1])
    evidence = Evidence(mixture.means[[7, 7]] + 2 * missing, missing, missing)
    chances = np.exp(log_likelihoods(mixture, evidence))
    every = all_components(mixture, 2)
    joint = (mixture.weights * chances[0])[:, None] * np.exp(model["log_transitions"].astype(float)) * chances[1]
    for reconstructor, posteriors in ((tgi, chances * mixture.weights), (hmm, np.array([joint.sum(1), joint.sum(0)]))):
        expected = posterior_moments(mixture, evidence, every, posteriors)[0]
        np.testing.assert_allclose(reconstructor.fill(evidence, model, SPHINX), expected, atol=1e-3)
    assert np.abs(hmm.fill(evidence, model, SPHINX) - tgi.fill(evidence, model, SPHINX)).max() > 0.2


def dropped(rate):
    utterance = analyse(speech()[0], SPHINX)
    return replace(utterance, clean=utterance.log_mel), method("mask", "random", rate=rate).estimate(utterance)


def test_what_hears_the_neighbouring_frames_fills_random_drops_better():
    errors = {
        name: errors_in(method("reconstructor", name), *dropped(0.8))
        for name in ("patch", "correlation", "tgi", "mean")
    }
    assert max(errors["patch"], errors["correlation"]) < 0.9 * errors["tgi"] < 0.6 * errors["mean"]


def test_the_cluster_variants_rank_as_they_must():
    variants = [
        ("true-cluster", {}),
        ("cluster", {"identify": "iterated-time"}),
        ("cluster", {}),
        ("cluster", {"covariances": "diagonal"}),
    ]
    errors = [errors_in(method("reconstructor", name, **options), *dropped(0.7)) for name, options in variants]
    assert (np.array(errors[:-1]) < 0.98 * np.array(errors[1:])).all()


def test_a_second_pass_along_time_improves_on_the_first():
    once, twice = (method("reconstructor", "cluster", identify=way) for way in ("time", "iterated-time"))
    assert errors_in(twice, *dropped(0.8)) < 0.99 * errors_in(once, *dropped(0.8))


def test_tf_mfr_hears_f1_in_the_neighbouring_frames_and_nothing_else_there():
    tf_mfr = method("reconstructor", "tf-mfr")
    missing = np.tile(np.arange(23) > 17, (9, 1))

    def middle_frame(raised_band=None):
        values = np.zeros((9, 23))
        if raised_band is not None:
            values[2, raised_band] = 1
        evidence = Evidence(values, missing, np.zeros_like(missing))
        return tf_mfr.fill(evidence, tf_mfr.load(ETSI), ETSI)[4]

    assert np.abs(middle_frame(raised_band=5) - middle_frame()).max() > 1e-3
    assert (middle_frame(raised_band=12) == middle_frame()).all()


@cache
def trained_tf_mfr(prior):
    """The method and its model, with a mixture for the cutoff of 2 kHz."""
    tf_mfr = method("reconstructor", "tf-mfr", prior=prior, training={"components": 4, "cutoffs_hz": [2000]})
    data = TrainingData(ETSI, lambda: (Example("", samples) for samples in speech(8000)))
    return tf_mfr, Model.fitted(tf_mfr.model_kind, tf_mfr.fit(data), ETSI)


def test_tf_mfr_fits_the_expanded_vector_and_chooses_by_the_frame():
    tf_mfr, model = trained_tf_mfr("window")
    erased = ETSI.band_centres_hz > 2000
    cells = np.flatnonzero(tf_mfr.window(erased, ETSI))
    log_mels = [at_level_zero(analyse(samples, ETSI).log_mel, ETSI, "utterance") for samples in speech(8000)]
    expanded = np.concatenate([stacked(log_mel, 4)[:, cells] for log_mel in log_mels])

    # Eq. 12: the clusters have moved away from those of single frames, to where the expanded vectors are likelier.
    mixture = window_mixture(model, tuple(cells))
    unmoved = fit_windows(expanded, np.concatenate(log_mels), frame_clusters(model, tuple(range(92, 115))), 0, 3e-3)
    likelihoods = [log_sum_exp(candidate.log_joint(expanded)).mean() for candidate in (mixture, unmoved)]
    assert likelihoods[0] > likelihoods[1] + 0.3

    missing = np.tile(erased, (len(log_mels[0]), 1))
    found = tf_mfr.fill(Evidence(log_mels[0], missing, np.zeros_like(missing)), model, ETSI)
    unknown = erased[cells % 23]
    in_frame = (cells // 23 == 4) & ~unknown
    for frame in range(0, len(found), 20):
        row = expanded[frame]
        # Eq. 7.
        densities = [
            stats.multivariate_normal(mean[in_frame], covariance[in_frame][:, in_frame]).logpdf(row[in_frame])
            for mean, covariance in zip(mixture.means, mixture.covariances, strict=True)
        ]
        cluster = np.argmax(densities + np.log(mixture.weights))
        # Eq. 13.
        mean = mixture.means[cluster]
        covariance = mixture.covariances[cluster]
        slopes = covariance[unknown][:, ~unknown] @ np.linalg.inv(covariance[~unknown][:, ~unknown])
        np.testing.assert_allclose(found[frame, erased], mean[unknown] + slopes @ (row - mean)[~unknown], atol=1e-3)


@pytest.mark.parametrize("prior", ["window", "context"])
def test_a_tf_mfr_model_with_a_wrong_or_absent_array_is_refused(prior):
    tf_mfr, model = trained_tf_mfr(prior)
    tf_mfr.check_model(model, ETSI)
    names = [name for name in model.arrays if name.startswith(prior)]
    assert len(names) == (4 if prior == "window" else 3)
    for name in names:
        others = {key: array for key, array in model.arrays.items() if key != name}
        for wrong in ({}, {name: model[name][..., :-1]}, {name: np.full(model[name].shape, -1e13)}):
            with pytest.raises(ConfigError, match="not a usable"):
                tf_mfr.check_model(replace(model, arrays=others | wrong), ETSI)


@pytest.mark.parametrize("missing_hz", [[(0, 300), (3400, 8000)], [(2000, 4000)], [(2000, 8000)]], ids=str)
def test_tf_mfrs_context_beats_the_clusters_of_single_frames(missing_hz):
    utterance = analyse(np.concatenate(speech()), SPHINX)
    mask = method("mask", "fixed-band", missing_hz=missing_hz).estimate(utterance)

    def error(**options):
        repaired = method("reconstructor", "tf-mfr", level="bands", **options).reconstruct(utterance, mask)
        return (repaired - utterance.log_mel).std(axis=0).mean()

    assert error(prior="context") < 0.98 * error(prior="frame")
    assert error(prior="context", f1_frames=1) == error(prior="frame", f1_frames=1)  # no option is ignored


@pytest.mark.parametrize(("cutoff_hz", "papers_bands"), [(1000, 10), (1500, 13), (2000, 16), (2500, 18), (None, 23)])
def test_blind_cutoff_with_the_papers_filters(cutoff_hz, papers_bands):
    for samples in speech(8000):
        samples = signal.sosfilt(signal.butter(32, cutoff_hz, fs=8000, output="sos"), samples) if cutoff_hz else samples
        kept = method("mask", "blind-cutoff").estimate(analyse(samples.round(), ETSI)).reliable()[0].sum()
        assert abs(kept - papers_bands) <= bool(cutoff_hz)


@pytest.mark.parametrize("config", ["ratz", "polynomial", {"correctors": "polynomial"}], ids=str)
def test_a_corrector_helps_on_its_channels_and_never_harms_on_another(config):
    plain = FrontEnd("sphinx")
    correcting = FrontEnd(config)
    for cutoff_hz in (1500, 2000, 2500, 3000, 3750, 4300, 4800):
        sounds = [
            (x, remove_bands(x * 32768, 16000, [(cutoff_hz, 8000)], 16).round() / 32768) for x in corpus_speech(4)
        ]
        after, before = (
            sum((f.features(y, 16000) - plain.features(x, 16000)).std(axis=0).mean() for x, y in sounds)
            for f in (correcting, plain)
        )
        assert after < before * (0.98 if cutoff_hz in (2000, 3750) else 1.005), cutoff_hz


@pytest.mark.parametrize("stereo", [True, False])
def test_ratz_finds_each_gaussians_move(stereo):
    rng = np.random.default_rng(0)
    clean = Mixture(np.array([0.5, 0.5]), np.array([[-4.0], [4]]), np.ones((2, 1)))
    labels = rng.integers(2, size=4000)
    moves = np.array([[1.5], [-2.5]])
    origins = clean.means[labels] + rng.normal(size=(4000, 1))
    moved = Ratz(stereo=stereo).through_channel(clean, origins if stereo else 0 * origins, origins + moves[labels])
    np.testing.assert_allclose(moved.means - clean.means, moves, atol=0.08)


def test_scores_with_missing_cells_against_quadrature():
    rng = np.random.default_rng(0)
    grid = np.linspace(-12, 12, 4801)
    model = AcousticModel(
        rng.normal(size=(2, 1, 3, 3)), rng.uniform(0.5, 2, (2, 1, 3, 3)), rng.dirichlet(np.ones(3), (2, 1))
    )
    frame = np.array([[0.5, 0.0, 9.0]])
    mask = Mask(np.array([[1.0, 0, 0]]), np.array([[False, False, True]]))

    def density(x, cell):
        means = model.means[:, 0, :, cell]
        variances = model.variances[:, 0, :, cell]
        return np.exp(-((x - means) ** 2) / variances / 2) / np.sqrt(2 * np.pi * variances)

    joint = (
        model.weights[:, 0] * density(0.5, 0) * np.trapezoid(density(grid[:2401, None, None], 1), grid[:2401], axis=0)
    )
    np.testing.assert_allclose(state_scores(model, frame, mask, "marginalise")[0], np.log(joint.sum(1)), atol=1e-4)
    guesses = np.einsum("sk,skd->sd", normalised(np.log(joint)), model.means[:, 0])
    imputed = (
        model.weights[:, 0] * density(0.5, 0) * density(np.minimum(guesses[:, 1:2], 0), 1) * density(guesses[:, 2:], 2)
    )
    np.testing.assert_allclose(state_scores(model, frame, mask, "impute")[0], np.log(imputed.sum(1)), atol=1e-4)


def test_the_word_loop_finds_the_planted_words():
    half = np.full(5, np.log(0.5))
    loop = WordLoop(np.arange(5), half, half, np.array([0, 1, 3]), np.array([0, 2, 4]), ["", "one", "two"])
    states = [0, 0, 3, 3, 4, 1, 2, 2, 0, 1, 2]
    assert loop.best_path(20 * np.eye(5)[states], 3) == [("two", 2, 5), ("one", 5, 8), ("one", 9, 11)]
