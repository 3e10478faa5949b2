#!/bin/sh
# Declips a file on a Wavemend server, with curl alone:
#
#   sh declip.sh take.wav fixed.wav
#
# WAVEMEND_SERVER is the server's address, and WAVEMEND_KEY its API key if it needs one.
set -eu
server=${WAVEMEND_SERVER:-http://localhost:8080}

call() {
  curl --silent --show-error --fail-with-body ${WAVEMEND_KEY:+--header "Authorization: Bearer $WAVEMEND_KEY"} "$@"
}

job=$(call --form task=declip --form audio=@- "$server/v1/jobs" <"$1") || { echo "$job" >&2; exit 1; }
id=$(echo "$job" | grep -o 'job_[0-9a-f]*' | head -n 1)

# The stream of events closes when the job has ended.
call --no-buffer "$server/v1/jobs/$id/events" | grep -o '"progress":{[^}]*}' >&2
call --output "$2" "$server/v1/jobs/$id/outputs/restored"
