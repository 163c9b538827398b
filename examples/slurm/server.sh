#!/usr/bin/env bash
#SBATCH --job-name=manypeaks-server
#SBATCH --output=run/server-%j.log
#SBATCH --time=1-00:00:00
#SBATCH --signal=B:TERM@60
# Serves the study in run/data, and writes to run/server-JOB.env what a client needs to reach it.
set -euo pipefail
umask 077

# Other users can reach the port, so it takes a token and TLS. Both are made afresh for each job.
secrets=$PWD/run/secrets-$SLURM_JOB_ID
mkdir -p "$secrets"
openssl rand -hex 32 >"$secrets/token"
echo "read-write $(<"$secrets/token")" >"$secrets/tokens"
openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 365 \
  -subj /CN=manypeaks -addext subjectAltName=DNS:manypeaks \
  -keyout "$secrets/tls.key" -out "$secrets/tls.crt"

port=${SERVER_PORT:-$((20000 + SLURM_JOB_ID % 10000))}
settings=run/server-$SLURM_JOB_ID.env
printf 'export %s=%q\n' \
  MANYPEAKS_SERVER "$SLURMD_NODENAME:$port" \
  MANYPEAKS_TOKEN_FILE "$secrets/token" \
  MANYPEAKS_TLS_CA "$secrets/tls.crt" \
  MANYPEAKS_TLS_SERVER_NAME manypeaks >"$settings.new"
mv "$settings.new" "$settings"

exec manypeaks serve --data run/data --listen "${SERVER_INTERFACE:-0.0.0.0}:$port" \
  --tokens "$secrets/tokens" --tls-cert "$secrets/tls.crt" --tls-key "$secrets/tls.key"
