#!/bin/sh
# Write fresh passwords to a file that only you can read (default: deploy/secrets.env).
# A file from an earlier release keeps its passwords, and gains those that it lacks.
set -eu
file=${1:-$(dirname "$0")/secrets.env}
umask 077
touch "$file"
added=
for user in EPHEMERIS CONSTRAINTS DOWNLINK SELECTION COVERAGE GROUND PIPELINE PLANNER SWEEP \
    CONSOLE ROUTE GRAFANA
do
    if ! grep -q "SPS_PASSWORD_$user=" "$file"; then
        [ -z "$(tail -c 1 "$file")" ] || echo >>"$file"
        # The letter in front keeps NATS from reading a password as a number.
        echo "SPS_PASSWORD_$user=p$(od -An -N24 -tx1 /dev/urandom | tr -d ' \n')" >>"$file"
        added=yes
    fi
done
if [ -z "$added" ]; then
    echo "$file exists already; remove it to change every password" >&2
    exit 2
fi
