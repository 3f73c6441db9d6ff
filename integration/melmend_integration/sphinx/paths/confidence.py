from melmend_integration.sphinx.viterbi.confidence import chance

__all__ = ["chance"]
