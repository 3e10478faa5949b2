#!/bin/sh
# Surveys a folder of transfers, and repairs them with a label file for each. It is safe to run again.
#
#   sh transfers.sh transfers restored
set -eu
wavemend=${WAVEMEND:-wavemend}

mkdir -p "$2"
# A file that cannot be read gets its row in the report, and must not stop the repair of the others.
"$wavemend" analyze "$1" --csv "$2/report.csv" --force || true
"$wavemend" restore "$1" -o "$2/" --format source --markers audacity --skip-existing --json >>"$2/log.jsonl"
