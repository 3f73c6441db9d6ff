# For streams: the network's causal stage. It may get better between releases.
profile: sphinx
reconstructor: live-network
