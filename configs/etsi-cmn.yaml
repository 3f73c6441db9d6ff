# The papers' front end: ETSI's c0…c12 at 8 kHz, means removed, with no repair.
profile: { name: etsi-8k, energy: none, zero_mean: true }
