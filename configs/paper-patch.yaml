# González et al. 2013: `patch` with the true mask at 7 dB. It needs --clean DIR.
extends: paper-cluster
reconstructor: patch
