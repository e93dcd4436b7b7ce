#!/bin/sh
# Decides on what the earlier batches found. It needs jq. Serve it with:
#   runtask checker --listen 127.0.0.1:7432 -- ./gate.sh {prior_results}
set -eu

objections=$(jq -r '
    if .prior_results == [] then "No scanner ran before this gate" else .prior_results[] |
        [.outcomes[] | select(.tags.Status == null and any(.tags.Severity[]?; .level == "error"))] as $high |
        if $high != [] then "\(.run_task_name): \($high[].outcome_id)"
        elif .status != "passed" then "\(.run_task_name) did not pass: \(.message)"
        else empty end
    end' "$1")

[ -z "$objections" ] || { printf '%s\n' "$objections"; exit 1; }
