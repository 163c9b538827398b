#!/bin/sh
# Stands for your simulator: it takes its time, and then prints Himmelblau's function.
set -e
sleep "${SIMULATION_SECONDS:-1}"
awk -v x="$1" -v y="$2" 'BEGIN { printf "%.17g\n", (x*x + y - 11)^2 + (x + y*y - 7)^2 }'
