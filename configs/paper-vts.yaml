# Kim and Hansen 2011: VTS.
extends: etsi-cmn
enhancers: [vts]
