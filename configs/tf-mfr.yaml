# Time-frequency correlation-based reconstruction of missing bands.
profile: sphinx
masks: [blind-bands]
reconstructor:
  name: tf-mfr
  prior: context # this project's own; `paper-tf-mfr` follows the paper
  level: bands
  equalise: true
