# The posterior-based representative mean mask after spectral subtraction, with TGI, for additive noise.
profile:
  name: sphinx
  remove_noise: false # removing the noise twice costs words
enhancers: [spectral-subtraction]
masks: [prm]
reconstructor: tgi
correctors: [smooth-repair]
