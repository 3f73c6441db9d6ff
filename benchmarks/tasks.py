"""What a word error rate does not show: tasks.py PART PATH... [-c PRESET]

    alignment CLEAN_SET DAMAGED_SET...   word boundaries within 20 ms of the clean recording's
    confidence SET...                    `align` on true, swapped and edited transcripts
    sounds FOLDER...                     sounds without speech that `listen` takes for a short command
    delay SET                            how long after the last sound a command's result comes, for each preset
    titles SET                           the time that a list of 5,000 titles takes, and its errors
    agreement ORDERS NOISE               noisy orders on which `decode`, `listen` and the `Decoder` differ; takes -c
    keywords KEYWORD_SET OTHER_SET...    misses, false alarms and delay of `listen --keyword`; takes -c
    hour SET                             memory and delay of one stream that lasts an hour
    silence FOLDER...                    words a minute from recordings without speech, by `decode` and `listen`
    errors SET...                        words outside the vocabulary, and what the language model costs
    whisper SET...                       whisper-base's own word error rate and time; needs `transformers`

The sets are the yardstick's, at 16 kHz.
"""

import argparse
from pathlib import Path

from measures.alignment import alignment, confidence
from measures.commands import agreement, delay, sounds, titles
from measures.keywords import hour, keywords
from measures.transcripts import errors, silence, whisper

PARTS = (alignment, confidence, sounds, delay, titles, agreement, keywords, hour, silence, errors, whisper)


def main() -> None:
    parts = {part.__name__: part for part in PARTS}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=parts, metavar="PART")
    parser.add_argument("paths", type=Path, nargs="+", metavar="PATH")
    parser.add_argument("-c", dest="preset")
    options = parser.parse_args()
    part = parts[options.part]
    if options.preset is None:
        part(*options.paths)
    elif part in (agreement, keywords):
        part(*options.paths, preset=options.preset)
    else:
        parser.error(f"{options.part} takes no -c")


if __name__ == "__main__":
    main()
