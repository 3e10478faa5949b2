#!/bin/sh
# From a raw track for each talker to an episode that is ready to publish. Needs FFmpeg.
#
#   sh interview.sh episode.mp3 host.wav guest.wav
set -eu

episode=$1
shift
"${WAVEMEND:-wavemend}" mix "$@" -o "$episode" --include dehum,denoise --loudness-lufs -16
