"""The systems, and the tables that they stand in. Data only."""

from dataclasses import replace
from typing import NamedTuple

from comparison.conditions import CUTOFFS, DROPS, SNRS, WIDE_CHANNELS
from comparison.material import FBANK, HTK, MEL_FLOORS_DB, SWEPT_WINDOWS, sweep_name, window_settings
from comparison.systems import Grid, System, grid


class Table(NamedTuple):
    conditions: tuple[str, ...]
    rows: dict[str, System]
    max_repeats: int | None = None  # for a control that does not need them all
    by_noise: bool = False  # its columns are the noises, each pooled over the conditions
    with_mean: bool = False  # a last column pools the others
    own_rows: tuple[str, ...] = ()  # this project's variants, which are no rival to `auto` and `best`


NOISY = SNRS[1:-1]  # 20 to 0 dB, as in Aurora
WITHOUT_CLEAN = SNRS[1:]
LOW_PASSES = CUTOFFS[1:]
NARROW_CHANNELS = WIDE_CHANNELS[2:]

PLAIN = System("etsi-cmn")
PLAIN_HTK = System(HTK, front_end="htk")
AFE = System("paper-afe", front_end="afe")


def _networks(plain: System) -> dict[str, System]:
    return {"auto": plain.with_("reconstructor=network"), "best": plain.with_("reconstructor=encoder-network")}


def _retrained(plain: System) -> dict[str, System]:
    return {"MLLR": plain.adapted(), "matched training": replace(plain, recognizer="matched")}


# Kim and Hansen 2009

KNOWN_CUTOFF = "masks={name: fixed-band, missing_hz: [$missing_hz]}"
BLIND_CUTOFF = "masks.model=$gmm256"
MF = System("paper-mf", ("reconstructor.model=$windows",))
TF_MFR = System("paper-tf-mfr", ("reconstructor.model=$windows",))
SCORINGS = Grid(
    (
        ("reconstructor.score=frame", "reconstructor.combine=best"),
        ("reconstructor.score=frame", "reconstructor.combine=posterior"),
        ("reconstructor.score=window", "reconstructor.combine=best"),
        ("reconstructor.score=window", "reconstructor.combine=posterior"),
    ),
    LOW_PASSES,
)
TUNED_TF_MFR = replace(TF_MFR.with_(KNOWN_CUTOFF), free=(SCORINGS,))
CONTEXT = System("paper-tf-mfr", ("reconstructor={prior: context, model: $context}", KNOWN_CUTOFF))
TRUE_MASK_FILLERS = {
    "MF0, true mask": MF.with_(KNOWN_CUTOFF, "reconstructor.score=bounded"),
    "MF, true mask": MF.with_(KNOWN_CUTOFF),
    "TF-MFR, true mask": TF_MFR.with_(KNOWN_CUTOFF),
}
LOW_PASS = {
    "no repair": PLAIN,
    "RATZ": PLAIN.with_("correctors={name: ratz, model: $ratz}"),
    "RATZ, no stereo data": PLAIN.with_("correctors={name: ratz, model: $blind_ratz}"),
    **TRUE_MASK_FILLERS,
    "TF-MFR, tuned scoring": TUNED_TF_MFR,
    "TF-MFR, context": CONTEXT,
    "MF, blind mask": MF.with_(BLIND_CUTOFF),
    "TF-MFR, blind mask": TF_MFR.with_(BLIND_CUTOFF),
    "MF, trained mask": MF.with_("masks={name: trained-cutoff, model: $cutoffs}"),
    **_networks(PLAIN),
}
LOW_PASS_ADAPTED = {
    **_retrained(PLAIN),
    **{f"{name} + MLLR": system.adapted() for name, system in (TRUE_MASK_FILLERS | _networks(PLAIN)).items()},
}


def _with_window(window: tuple[int, ...]) -> System:
    """With a prior that was fitted on that window."""
    return TF_MFR.with_(KNOWN_CUTOFF, f"reconstructor.model=${sweep_name(window)}", *window_settings(window))


def _window_label(f1_frames: int, f1_bands: int, border_frames: int, border_bands: int) -> str:
    label = f"F1 {f1_frames}×{f1_bands}"
    return f"{label}, border {border_frames}×{border_bands}" if border_frames else label


WINDOWS = {
    "none: MF": TRUE_MASK_FILLERS["MF, true mask"],
    **{_window_label(*window): _with_window(window) for window in SWEPT_WINDOWS},
    "F1 3×4, border 2×4: the paper's": TRUE_MASK_FILLERS["TF-MFR, true mask"],
    "the paper's, 16 steps of EM": TF_MFR.with_(KNOWN_CUTOFF, "reconstructor.model=$windows_16_steps"),
}

# Kim and Hansen 2011

PAPERS_PRM_THRESHOLDS_DB = (6.95, 10.42)


def _prm_thresholds(factor: float) -> tuple[str, str]:
    low_db, high_db = PAPERS_PRM_THRESHOLDS_DB
    return f"masks.low_threshold_db={factor * low_db:.1f}", f"masks.high_threshold_db={factor * high_db:.1f}"


PRM_THRESHOLDS = Grid(tuple(_prm_thresholds(factor) for factor in (0.35, 0.5, 0.7, 1, 1.5, 2.2, 3)), SNRS)
SUBTRACTION_THRESHOLD = grid("masks.threshold_db", (3, 6, 9, 12, 16, 24), SNRS)
FLOOR = grid("enhancers.0.floor_db", (2, 5, 10, 17, 25), SNRS)


def _after_subtraction(system: System) -> System:
    return replace(system.with_("enhancers=[minimum-statistics]"), free=(*system.free, FLOOR))


SS = System("paper-ss", free=(FLOOR,))
VTS = PLAIN.with_("enhancers={name: vts, model: $gmm64}")
VTS_AFTER_SS = System("etsi-cmn", ("enhancers=[minimum-statistics, {name: vts, model: $gmm64}]",), (FLOOR,))
SSM = System("paper-ss-mask", ("reconstructor.model=$gmm64",), (SUBTRACTION_THRESHOLD,))
PRM = System("paper-prm", ("masks.model=$prm", "reconstructor.model=$gmm64"), (PRM_THRESHOLDS,))
MEDIAN_PRM = PRM.with_("masks.noise=median")
NOISE = {
    "no repair": PLAIN,
    "SS": SS,
    "SS, trained behind it": System("paper-ss", front_end="ss"),
    "VTS": VTS,
    "VTS+SS": VTS_AFTER_SS,
    "AFE": AFE,
    "SSM-MF": SSM,
    "SSM-MF+SS": _after_subtraction(SSM),
    "PRM-MF": PRM,
    "PRM-MF+SS": _after_subtraction(PRM),
    "V+PRM-MF": MEDIAN_PRM,
    "V+PRM-MF+SS": _after_subtraction(MEDIAN_PRM),
    **_networks(PLAIN),
    **_retrained(PLAIN),
}
MEAN_KEPT = {
    "no repair, mean kept": PLAIN.with_mean_kept(),
    "VTS, mean kept": VTS.with_mean_kept(),
    "VTS+SS, mean kept": VTS_AFTER_SS.with_mean_kept(),
    "SSM-MF, mean kept": SSM.with_mean_kept(),
    "PRM-MF, mean kept": PRM.with_mean_kept(),
    "SS, mean removed": SS,
}
EQUAL_SHARE = System("etsi-cmn", ("masks={name: equal-share, model: $prm}",), hears_clean=True)
JUDGES = {"subtraction": "masks.judge=subtraction", "PRM": "masks.judge=prm"}
COMBINATIONS = {
    "best cluster": "reconstructor={name: cluster, model: $gmm64}",
    "averaged clusters": "reconstructor={name: cluster, model: $gmm64, combine: posterior}",
    "tgi": "reconstructor={name: tgi, model: $gmm64}",
}
EQUAL_SHARES = {
    f"{judge}, {way}": EQUAL_SHARE.with_(judging, combining)
    for way, combining in COMBINATIONS.items()
    for judge, judging in JUDGES.items()
}
MENDED_MASKS = {
    f"{judge}, no {mistake}": EQUAL_SHARES[f"{judge}, best cluster"].with_(f"masks.mended={mistake}")
    for mistake in ("trusted noise", "distrusted speech")
    for judge in JUDGES
}
DIGITS = {
    "no repair": PLAIN.on_digits(),
    "SSM-MF": SSM.on_digits(),
    "PRM-MF": PRM.on_digits(),
}
NOISE_HTK = {
    "no repair": PLAIN_HTK,
    "VTS": PLAIN_HTK.with_("enhancers={name: vts, model: $gmm64_htk}"),
    **_networks(PLAIN_HTK),
}

# González et al. 2013

TRUE_THRESHOLD = grid("masks.threshold_db", (-10, -6, -3, 0, 3, 7), WITHOUT_CLEAN)
ESTIMATED_THRESHOLD = grid("masks.threshold_db", (-6, -3, 0, 3, 7, 10, 14), WITHOUT_CLEAN)


def _reconstructors(masked: System) -> dict[str, System]:
    return {
        "no repair": PLAIN,
        "AFE": AFE,
        "cluster": masked.with_("reconstructor={name: cluster, model: $gmm256}"),
        "tgi": masked.with_("reconstructor={name: tgi, model: $gmm256}"),
        "hmm": masked.with_("reconstructor={name: hmm, model: $gmm256}"),
        "patch": masked.with_("reconstructor={name: patch, model: $patches}"),
        "band-tracks": masked.with_("reconstructor={name: band-tracks, model: $tracks, frames_model: $gmm256}"),
        **_networks(PLAIN),
    }


TRUE_MASKS = _reconstructors(System("paper-cluster", free=(TRUE_THRESHOLD,), hears_clean=True))
ESTIMATED_MASKS = _reconstructors(System("etsi-cmn", ("masks=snr",), (ESTIMATED_THRESHOLD,)))

# Morales et al. 2005

_MEL_MODELS = tuple(f"$mel_polynomials_{floor_db}" for floor_db in MEL_FLOORS_DB)
MEL_FLOOR = grid("correctors.model", _MEL_MODELS, WIDE_CHANNELS)
HTK_AND_CLEAN = replace(PLAIN_HTK, hears_clean=True)
GENERAL = System("paper-polynomial", ("correctors.model=$polynomials",), front_end="htk")
TWO_PASSES = PLAIN_HTK.with_("correctors={name: phone-polynomial, model: $polynomials}")
ONE_GUESS = "correctors.hypotheses=1"
TRUE_PHONES = HTK_AND_CLEAN.with_("correctors={name: true-phones, speech: $clean_speech}")
CORRECTORS = {
    "no repair": PLAIN_HTK,
    "general": GENERAL,
    "two passes": TWO_PASSES.with_(ONE_GUESS),
    "two passes, ROVER": TWO_PASSES,
    "true phones": TRUE_PHONES.with_("correctors.model=$polynomials"),
    "true phones, filtered mel": replace(TRUE_PHONES, free=(MEL_FLOOR,)),
    **_networks(PLAIN_HTK),
    **_retrained(PLAIN_HTK),
}
RAW_TWO_PASSES = PLAIN_HTK.with_("correctors={name: raw-phone-polynomial, model: $raw_polynomials}")
CORRECTOR_CONTROLS = {
    "general": GENERAL,
    "two passes": TWO_PASSES.with_(ONE_GUESS),
    "two passes, AN4's phone model": TWO_PASSES.with_(ONE_GUESS, "recognizer.phone_lm=$phone_lm"),
    "phones found in the clean audio": HTK_AND_CLEAN.with_(
        "correctors={name: oracle-phone-polynomial, model: $polynomials}"
    ),
    "raw: general": PLAIN_HTK.with_("correctors={name: raw-polynomial, model: $raw_polynomials}"),
    "raw: two passes": RAW_TWO_PASSES.with_(ONE_GUESS),
    "raw: phones found in the clean audio": HTK_AND_CLEAN.with_(
        "correctors={name: raw-oracle-phone-polynomial, model: $raw_polynomials}"
    ),
}

# Raj et al. 1998

DROPPED = System("paper-drops", ("masks.rate=$drop_rate",))
CORRELATION = "reconstructor={name: correlation, model: $correlations}"
CLUSTER = DROPPED.with_("reconstructor={name: cluster, model: $gmm256}")
IDENTIFICATIONS = ("marginal", "frequency", "time", "iterated-time")
RANDOM_DROPS = {
    "correlation": DROPPED.with_(CORRELATION),
    "true cluster": replace(DROPPED, hears_clean=True).with_("reconstructor={name: true-cluster, model: $gmm256}"),
    **{f"cluster, {way}": CLUSTER.with_(f"reconstructor.identify={way}") for way in IDENTIFICATIONS},
    "cluster, diagonal": CLUSTER.with_("reconstructor.covariances=diagonal"),
    "mean": DROPPED.with_("reconstructor=mean"),
}
DROPPED_LOG_MEL = System(FBANK, ("masks={name: random, rate: $drop_rate}",), front_end="fbank")
DROPS_IN_THE_SEARCH = {
    "marginalisation": DROPPED_LOG_MEL.with_("recognizer.missing=marginalise"),
    "state-based imputation": DROPPED_LOG_MEL.with_("recognizer.missing=impute"),
    "correlation": DROPPED_LOG_MEL.with_("recognizer.missing=ignore", CORRELATION),
}

# These are also plotted.
TABLES = {
    "noise": Table(SNRS, NOISE),
    "true masks": Table(WITHOUT_CLEAN, TRUE_MASKS),
    "estimated masks": Table(WITHOUT_CLEAN, ESTIMATED_MASKS),
    "low-pass": Table(LOW_PASSES, LOW_PASS, own_rows=("TF-MFR, tuned scoring", "TF-MFR, context")),
    "low-pass, adapted": Table(LOW_PASSES, LOW_PASS_ADAPTED),
    "correctors": Table(WIDE_CHANNELS, CORRECTORS),
    "noise, HTK": Table(SNRS[:-1], NOISE_HTK),
    "drops": Table(DROPS, RANDOM_DROPS),
    "drops, log-mel": Table(("0%", *DROPS), DROPS_IN_THE_SEARCH),
}
CONTROLS = {
    "windows": Table(LOW_PASSES, WINDOWS, with_mean=True),
    "mean kept": Table(NOISY, MEAN_KEPT, with_mean=True),
    "equal shares": Table(("10 dB",), EQUAL_SHARES | MENDED_MASKS, by_noise=True, with_mean=True),
    "digits": Table(NOISY, DIGITS, with_mean=True),
    "correctors, controls": Table(NARROW_CHANNELS, CORRECTOR_CONTROLS, max_repeats=1, with_mean=True),
}
ALL_TABLES = TABLES | CONTROLS
