# The 40 MFCC of Kaldi's neural models (mfcc_hires.conf), with no repair.
profile: kaldi-mfcc-hires
input: { channel: 1 } # as Kaldi does
output: kaldi
