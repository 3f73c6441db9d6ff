# The 80-band fbank of lhotse, k2 and icefall, with no repair.
profile: lhotse-fbank
output: npy
