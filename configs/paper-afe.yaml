# ETSI's advanced front end, ES 202 050, without its frame dropping and its 16 kHz extension.
profile: { name: etsi-8k, energy: none, power: true, preemphasis: 0.9, zero_mean: true }
enhancers: [afe]
correctors: [blind-equalisation]
