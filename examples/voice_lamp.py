"""Say "switch the kitchen light on". A WAV file as the argument stands in for the microphone."""

import sys

import soundfile

from melmend_integration import AudioFile, LiveSpeech

GRAMMAR = """#JSGF V1.0; grammar lamp;
public <switch> = (switch | turn) the <room> light (on | off) {state};
<room> = kitchen | bedroom | garden;"""

options = {"lm": None, "reject": True, "loglevel": "FATAL"}
if len(sys.argv) > 1:
    file = sys.argv[1]
    speech = AudioFile(file, samprate=soundfile.info(file).samplerate, **options)
else:
    speech = LiveSpeech(**options)
speech.add_jsgf_string("lamp", GRAMMAR)
speech.activate_search("lamp")

for utterance in speech:
    meaning = utterance.meaning()
    if meaning:
        print(f"The {meaning.slots['room']} light is {meaning.slots['state']}.")
