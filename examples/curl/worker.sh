#!/usr/bin/env bash
# A worker over HTTP. It needs curl and jq.
#
#   ./worker.sh http://127.0.0.1:8080 newsvendor
set -euo pipefail
export LC_ALL=C
server=${1:-http://127.0.0.1:8080}
study=${2:-newsvendor}
worker=$HOSTNAME:$$.$RANDOM

# Your model goes here. This one prints a news stand's mean cost over 100 days.
simulate() {
    awk -v order="$1" -v seed="$2" 'BEGIN {
        if (order < 0) { print "the order is negative"; exit 1 }
        for (day = 0; day < 100; day++) {
            seed = seed * 48271 % 2147483647
            demand = -100 * log(seed / 2147483647)
            cost += order > demand ? order - demand : 4 * (demand - order)
        }
        printf "%.17g\n", cost / 100
    }'
}

# Any request may be sent again, so a restart of the server loses nothing.
call() {
    local reply give_up_at=$((SECONDS + 300))
    while true; do
        # The token goes by a pipe, since other users can read a command's arguments.
        reply=$(curl -sS --noproxy '*' --max-time 60 --write-out '%{http_code}' "$server/v1/$1" \
            -H @<(echo "${SIMSELECT_TOKEN:+Authorization: Bearer $SIMSELECT_TOKEN}") \
            -H 'Content-Type: application/json' --data-binary "$2") || reply=000
        case $reply in
            *200) echo "${reply%200}"; return ;;
            *000 | *503) ((SECONDS < give_up_at)) || return 1 ;;
            *) jq -r '"Error: " + .error.message' <<< "${reply%???}" >&2; return 1 ;;
        esac
        echo "$1 did not get through; trying again" >&2
        sleep 1
    done
}

# With its id, an ask that is sent again gets the same run. The lease is longer than any run: if
# this script dies, its run goes to another worker after that time.
new_ask() {
    ask="{$of_study, \"worker\": \"$worker\", \"lease_seconds\": 600,
          \"request_id\": \"$worker/$((++asks))\"}"
}

of_study="\"study\": $(jq -n --arg study "$study" '$study')" asks=0
new_ask
reply=$(call Ask "$ask")
while true; do
    IFS=$'\t' read -r state pause id attempt seed order < <(jq -r '.next_ask // . |
        [.state, .retry_seconds, (.runs[0] | .id, .attempt, .seed, .params.order)] | @tsv' <<< "$reply")
    new_ask
    case $state in
        work)
            # Anything but a number, such as "nan" or an error's text, is a failure.
            if output=$(simulate "$order" "$seed" 2>&1) &&
                [[ $output =~ ^-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][-+]?[0-9]+)?$ ]]; then
                outcome="\"value\": $output"
            else
                outcome="\"failure\": $(jq -Rs . <<< "$output"), \"attempt\": $attempt"
            fi
            reply=$(call Tell "{$of_study, \"next_ask\": $ask,
                                \"outcomes\": [{\"run_id\": $id, $outcome}]}") ;;
        wait)
            sleep "$pause"
            reply=$(call Ask "$ask") ;;
        *) break ;;
    esac
done

reply=$(call GetResult "{$of_study, \"page_size\": 1}")
jq -r .result.summary <<< "$reply"
jq -r '"Warning: " + .result.warnings[]' <<< "$reply" >&2
[[ $(jq -r .result.study.stop_reason <<< "$reply") != failed ]]
