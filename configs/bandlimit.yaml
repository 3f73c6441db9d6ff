# Finds the missing bands and rebuilds them from clusters of clean speech.
profile: sphinx
masks: [blind-bands]
reconstructor:
  name: cluster
  level: bands # takes any tilt of the channel out
  equalise: true
  combine: posterior
  training: { components: 128 }
