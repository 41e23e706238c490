#!/bin/sh
# Write fresh passwords to a file that only you can read (default: deploy/secrets.env).
set -eu
file=${1:-$(dirname "$0")/secrets.env}
if [ -e "$file" ]; then
    echo "$file exists already; remove it to change every password" >&2
    exit 2
fi
umask 077
for user in EPHEMERIS CONSTRAINTS DOWNLINK SELECTION COVERAGE GROUND PIPELINE PLANNER SWEEP \
    ROUTE GRAFANA
do
    # The letter in front keeps NATS from reading a password as a number.
    echo "SPS_PASSWORD_$user=p$(od -An -N24 -tx1 /dev/urandom | tr -d ' \n')"
done >"$file"
