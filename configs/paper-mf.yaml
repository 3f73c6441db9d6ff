# Kim and Hansen 2009: their baseline, 32 clusters over single frames, with the blind mask.
extends: paper-tf-mfr
reconstructor: { f1_frames: 0, border_frames: 0 }
