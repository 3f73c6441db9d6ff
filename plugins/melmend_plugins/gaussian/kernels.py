"""The functions of kernels.c."""

from pathlib import Path

from melmend import kernel

GROUP = 16
MOST_SCORED_DIMENSIONS = 40
_SOURCE = Path(__file__).with_suffix(".c")
add_log_masses = kernel(_SOURCE, "add_log_masses")
condition = kernel(_SOURCE, "condition")
score_components = kernel(_SOURCE, "score_components")
cut_off = kernel(_SOURCE, "cut_off")
condition_latent = kernel(_SOURCE, "condition_latent")
highest = kernel(_SOURCE, "highest")
climb = kernel(_SOURCE, "climb")
carry_beliefs = kernel(_SOURCE, "carry_beliefs")
rough_scores = kernel(_SOURCE, "rough_scores")
