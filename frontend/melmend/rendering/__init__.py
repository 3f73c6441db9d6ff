"""From a repaired log-mel spectrogram back to audio."""
