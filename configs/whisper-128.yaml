# The log-mel of Whisper's large-v3 and turbo models, with 128 bands and no repair.
profile: whisper-128
output: npy
