# Kim and Hansen 2011: the spectral-subtraction mask with cluster reconstruction.
extends: etsi-cmn
masks: [spectral-subtraction]
reconstructor: cluster
