#!/bin/sh
# Finds the four minima of Himmelblau's function.
#   MANYPEAKS_SERVER=HOST:PORT ./worker.sh
set -eu
study=himmelblau-shell

# Your simulator goes here.
simulate() {
  awk -v x="$1" -v y="$2" 'BEGIN { printf "%.17g", (x*x + y - 11)^2 + (x + y*y - 7)^2 }'
}

manypeaks create "$(dirname "$0")/study.toml"
while :; do
  words=$(manypeaks ask $study) || { [ $? = 3 ] && break || exit 1; }
  eval "set -- $words"  # The trial's id and then its values, which ask has quoted.
  trial=$1
  shift
  if value=$(simulate "$@"); then
    manypeaks tell $study "$trial" "$value"
  else
    manypeaks tell $study "$trial" --fail "the simulator exited with status $?"
  fi
done
manypeaks show $study
