# Kim and Hansen 2011: the PRM mask with cluster reconstruction.
extends: etsi-cmn
masks: [prm]
reconstructor: cluster
