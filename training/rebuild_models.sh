#!/bin/sh
# Rebuilds the bundled models: rebuild_models.sh DATA_DIR [PATTERN [CORPUS_DIR...]]
# PATTERN picks files, as in '*.etsi-8k' or '*network.*'. docs/model-card.md lists the folders and the corpora.
set -eu
data=$1
pattern=${2:-*}
shift
[ $# -eq 0 ] || shift # what is left are the corpora
here=$(dirname "$0")
models=$here/../plugins/melmend_plugins/models

is_wanted() {
    # shellcheck disable=SC2254
    case $1 in
        $pattern) return 0 ;;
        *) return 1 ;;
    esac
}

# train KIND FLAG...: fits one model for $profile on $speech, and stores $credit in it.
train() {
    file=$1.$profile
    shift
    if is_wanted "$file"; then
        melmend train "$speech" -o "$models/$file.npz" --set "profile=$profile" --credit "$credit" "$@"
    fi
}

# The published methods.
speech=$data/librispeech-train
credit="Speech: LibriSpeech (Panayotov, Chen, Povey, Khudanpur), CC BY 4.0."
for profile in sphinx etsi-8k etsi-11k etsi-16k; do
    train gmm-bands -c bandlimit
    train gmm-utterance -c oracle-tgi
done
for profile in sphinx etsi-8k; do
    train tf-mfr-bands -c tf-mfr
    train patch-utterance -c oracle-patch
    train correlation-utterance -c oracle-correlation
    train prm -c prm --method prm
    train ratz -c ratz
    train trained-cutoff -c sphinx --method trained-cutoff
    train polynomial -c sphinx --method polynomial
    train class-polynomial -c polynomial
done
# Each cutoff's mixture takes 200 kB, so only the paper's own front end and cutoffs get one. At 1.5 kHz the blind
# mask mostly keeps one band more, which 1510 Hz stands for.
profile=etsi-8k
train tf-mfr-utterance -c sphinx --method tf-mfr \
    --set "reconstructor={name: tf-mfr, training: {cutoffs_hz: [1000, 1500, 1510, 2000, 2500]}}"
profile=sphinx
train tf-mfr-utterance -c sphinx --method tf-mfr --set "reconstructor={name: tf-mfr, prior: frame}"
profile=htk
train polynomial -c paper-polynomial

# The networks.
is_wanted network.sphinx || is_wanted encoder-network.sphinx || exit 0
profile=sphinx
credit=$(cat "$here/network_credit.txt")
gathered=build/network-speech
speech=$gathered/clean
[ -d $gathered ] || python3 "$here/gather_speech.py" $gathered "$data" "$@"

# Two noises and every 40th sound event are held out, to choose the best checkpoint by.
events=$(cd "$data/events-train" && LC_ALL=C ls -- *.opus | awk 'NR % 40 == 1 { sub(/.opus$/, ""); printf ", %s", $0 }')
held_out="[cafe, washer$events]"

# stage KIND PRESET TRAINING_OPTIONS FLAG...
stage() {
    kind=$1
    preset=$2
    options=$3
    shift 3
    train "$kind" -c "$preset" --noise "$data/noise-train" --noise "$data/events-train" --rooms "$data/rooms-train" \
        --set "reconstructor.training={$options, held_out_noises: $held_out}" "$@"
}

# Each stage builds on the files that the one before it left.
stage network auto "steps: 8200, sequence_from_step: 2500"
stage encoder-network best "steps: 5000" --real $gathered/real --seed 1
taught="start_from: bundled, teacher: true, sequence_from_step: 0"
stage network auto "$taught, steps: 5500, learning_rate: 0.0022, real_share: 0.55" --real $gathered/real --seed 2
stage network auto "$taught, steps: 6000, learning_rate: 0.0014, real_share: 0.45, room_share: 0.6" --real $gathered/real --seed 3
stage network auto "$taught, steps: 5500, learning_rate: 0.001, real_share: 0.42, room_share: 0.55, noise_share: 0.7" \
    --real $gathered/real --seed 4
