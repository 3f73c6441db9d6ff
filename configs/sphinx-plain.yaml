# The control for the noise presets: Sphinx's front end with its own noise removal off, and no repair.
profile: { name: sphinx, remove_noise: false }
