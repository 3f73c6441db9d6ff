# The defaults of Kaldi's compute-mfcc-feats, with no repair: log energy, c1…c12.
profile: kaldi-mfcc
input: { channel: 1 } # as Kaldi does
output: kaldi
