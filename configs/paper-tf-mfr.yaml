# Kim and Hansen 2009: TF-MFR with the blind mask.
extends: etsi-cmn
masks: [blind-cutoff]
reconstructor: tf-mfr
