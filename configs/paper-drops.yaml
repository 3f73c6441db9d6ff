# Raj, Singh and Stern 1998: cells dropped at random, rebuilt by correlation.
extends: etsi-cmn
masks: [random]
reconstructor: correlation
