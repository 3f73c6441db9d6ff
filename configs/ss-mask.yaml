# The spectral-subtraction mask with TGI, for additive noise.
profile:
  name: sphinx
  remove_noise: false # removing the noise twice costs words
masks: [spectral-subtraction]
reconstructor: tgi
correctors: [smooth-repair]
