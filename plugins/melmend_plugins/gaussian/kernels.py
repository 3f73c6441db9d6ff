"""The functions of kernels.c."""

from pathlib import Path

from melmend import kernel

GROUP = 16
MOST_SCORED_DIMENSIONS = 40
_SOURCE = Path(__file__).with_suffix(".c")
add_log_masses = kernel(_SOURCE, "add_log_masses", "f8 i8 f8 f8 f8 int int f8")
condition = kernel(_SOURCE, "condition", "f8 ? i8 int int i8 int f8 f4 f8 f8 f8 f8")
score_components = kernel(_SOURCE, "score_components", "f8 ? ? int int f4 f4 int f8 f8")
climb = kernel(_SOURCE, "climb", "f8 ? f8 i8 int int f8 f8")
carry_beliefs = kernel(_SOURCE, "carry_beliefs", "f8 int int f8 f4 f8")
rough_scores = kernel(_SOURCE, "rough_scores", "f8 ? ? int int f4 f4 f4 int f4")
