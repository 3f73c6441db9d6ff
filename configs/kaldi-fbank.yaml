# The defaults of Kaldi's compute-fbank-feats, with no repair: 23 bands.
profile: kaldi-fbank
input: { channel: 1 } # as Kaldi does
output: kaldi
