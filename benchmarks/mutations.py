"""Breaks each method's defining step in a copy of the source, and checks that a test then fails: mutations.py"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
TEST_FILES = ("tests/plugins/test_defining_steps.py", "tests/plugins/test_methods.py")
TESTS_FAILED = 1  # pytest has other statuses for a run that did not get so far
# The file, what it says, what it says when broken, and the tests that should notice.
MUTATIONS = [
    ("masks/subtraction.py", '"magnitudes"', '"powers"', "take_magnitudes"),
    ("enhancers/subtraction.py", '"magnitudes"', '"powers"', "take_magnitudes"),
    ("masks/snr.py", "/ 10) - 1\n", "/ 10)\n", "take_powers"),
    ("masks/oracle.py", "(excess_db / 10)", "(excess_db / 20)", "take_powers"),
    ("masks/prm.py", "(noisy.means - clean.means)", "(noisy.means - noisy.means)", "own_threshold and prm"),
    ("masks/blind_cutoff.py", "log_mel.min(axis=0)", "clean.means", "papers_filters"),
    ("masks/trained_cutoff.py", ".index(kept_bands)", ".index(kept_bands) * 0", "find_the_cutoff and trained"),
    ("common/dead_bands.py", "weak | steady", "weak", "under_hiss"),
    ("enhancers/vts.py", "np.logaddexp(clean.means, noise_mean)", "np.maximum(clean.means, noise_mean)", "vts_linear"),
    ("enhancers/minimum_statistics.py", "minimum_filter1d", "maximum_filter1d", "noise_that_rises"),
    (
        "enhancers/wiener.py",
        "1 - strengths + strengths * gains",
        "1 + 0 * gains",
        "wiener",
    ),
    ("enhancers/advanced_front_end.py", "] = STRONG_GAIN", "] = WEAK_GAIN", "pitch_period"),
    ("reconstructors/hmm.py", "    def posteriors(", "    def unused(", "posterior_means"),
    (
        "reconstructors/tgi.py",
        "log_likelihoods(mixture, evidence)",
        "log_likelihoods(mixture, evidence.without_bounds())",
        "posterior_means",
    ),
    (
        "reconstructors/patch.py",
        "kept_axes, residual)",
        "0 * kept_axes, np.eye(len(kept_axes)))",
        "neighbouring",
    ),
    (
        "reconstructors/correlation.py",
        "centred[window][neighbours])",
        "0 * centred[window][neighbours])",
        "neighbouring",
    ),
    ("reconstructors/cluster.py", 'if self.identify == "iterated-time"', "if False", "second_pass"),
    ("reconstructors/true_cluster.py", ".argmax(axis=1)", ".argmin(axis=1)", "rank_as"),
    ("reconstructors/tf_mfr.py", "if lag <= self.f1_frames", "if False", "hears_f1"),
    ("reconstructors/tf_mfr.py", "self.training.window_iterations", "0", "expanded_vector"),
    ("reconstructors/tf_mfr.py", 'if self.prior == "window" else', "if False else", "expanded_vector"),
    ("correctors/ratz.py", "@ shifts", "@ (0 * shifts)", "never_harms and ratz"),
    ("correctors/polynomial_tables.py", "table[RANGE_ROWS:]", "table[RANGE_ROWS:][:1]", "never_harms and correctors"),
    ("correctors/blind_equalisation.py", "frame[1:] -= bias", "pass", "forgets"),
]


def is_caught(tests: str, source_folder: Path) -> bool:
    command = [sys.executable, "-B", "-m", "pytest", "-qx", *TEST_FILES, "-k", tests]
    environment = os.environ | {"PYTHONPATH": str(source_folder)}
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True)
    return done.returncode == TESTS_FAILED


def main() -> int:
    survivors = 0
    with tempfile.TemporaryDirectory() as scratch:
        copy = shutil.copytree(ROOT / "plugins/melmend_plugins", Path(scratch, "melmend_plugins"))
        for name, right, wrong, tests in MUTATIONS:
            source = (copy / name).read_text()
            if right not in source:
                raise SystemExit(f"{name} no longer says `{right}`")
            (copy / name).write_text(source.replace(right, wrong))
            caught = is_caught(tests, Path(scratch))
            (copy / name).write_text(source)
            print(f"{name:<36}{'caught' if caught else 'SURVIVED'}", flush=True)
            survivors += not caught
    return survivors


if __name__ == "__main__":
    raise SystemExit(main())
