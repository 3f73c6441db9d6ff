# The default: one network for noise, rooms and narrow channels. It may get better between releases.
profile: sphinx
reconstructor: network
