#!/usr/bin/env bash
# Submits the server, an array of workers, and a job that ends the server after the last worker.
# Any arguments go to the workers' sbatch, as in: ./submit.sh --array=1-200%20 --time=4:00:00
set -euo pipefail
cd "$(dirname "$0")"
mkdir -p run

# On a federation, --parsable adds ";CLUSTER" to the id.
submit() { sbatch --parsable "$@" | cut -d ';' -f 1; }

server=$(submit server.sh)
trap 'scancel "$server"' ERR
workers=$(submit --dependency="after:$server" --export="ALL,SERVER_JOB=$server" "$@" worker.sh)
submit --dependency="afterany:$workers" --job-name=manypeaks-end --time=5 --output=/dev/null \
  --wrap="scancel --batch --signal=TERM $server" >/dev/null
echo "The server is job $server, and the workers are job $workers. Their logs go to $PWD/run."
