#!/usr/bin/env bash
#SBATCH --job-name=manypeaks-worker
#SBATCH --output=run/worker-%A-%a.log
#SBATCH --array=1-8
#SBATCH --time=1:00:00
#SBATCH --signal=B:TERM@90
# Evaluates trials until the study ends, or until Slurm sends SIGTERM 90 seconds before the time
# limit. A trial that does not finish within the grace period then goes back to the server.
set -euo pipefail

# The server's job has begun, but the server may not be listening yet.
settings=run/server-$SERVER_JOB.env
while ((SECONDS < 120)); do
  # shellcheck source=/dev/null
  [[ -e $settings ]] && source "$settings" && manypeaks list &>/dev/null && break
  sleep 1
done
[[ -e $settings ]] || { echo "error: see run/server-$SERVER_JOB.log, as it has no $settings" >&2; exit 1; }

# The B: above signals only this process, so exec must put the worker in the shell's place.
exec manypeaks work study.toml --grace "${GRACE_SECONDS:-60}"
