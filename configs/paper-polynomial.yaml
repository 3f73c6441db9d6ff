# Morales, Hansen and Toledano 2005: the general corrector, on HTK's cepstra at 16 kHz.
profile: { name: htk, sample_rate_hz: 16000 }
correctors: [polynomial]
