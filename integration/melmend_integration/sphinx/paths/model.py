from melmend_integration.sphinx.pronunciation import lexicon_of
from melmend_integration.sphinx.viterbi.model import search_model_of

__all__ = ["lexicon_of", "search_model_of"]
