# The installed methods that stand in where nothing names one. The core itself names no plugin.
recognizer: pocketsphinx
writer: htk
list-reader: list # for -S, whatever the file is called
band-mask: blind-bands # these two for `inspect`, and for a reconstructor that is given no mask
soft-mask: learned
speech-detector: live-network # for `listen`, where the configuration cannot tell speech from other sounds
profile: sphinx # where a configuration names none
program-recognizer: program # for --recognizer-command
senone-scorer: melmend_integration.sphinx.senones:SenoneScorer # the class behind `AcousticModel.scorer`
