#!/bin/sh
# From a raw take to an episode that is ready to publish. Needs FFmpeg.
#
#   sh episode.sh raw.wav episode.mp3
set -eu

"${WAVEMEND:-wavemend}" restore "$1" -o "$2" --include dehum,denoise,level --loudness-lufs -16
