# Whisper's log-mel with 80 bands, with no repair.
profile: whisper
output: npy
