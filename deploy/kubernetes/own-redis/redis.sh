#!/bin/sh
# Runs inside Redis's container.
#
#   redis.sh start [FLAG...]   Run Redis.
#   redis.sh ready             Succeed once it has loaded its data.
#   redis.sh backup >FILE      Write a snapshot of one moment. Redis goes on serving.
#   redis.sh restore <FILE     Check a snapshot, and have the next start load it.
set -eu
cd "$REDIS_DATA"
REDISCLI_AUTH=$(cat "$REDIS_PASSWORD_FILE")
export REDISCLI_AUTH

case ${1-} in
start)
  shift
  if [ -e restore.rdb ]; then
    # Redis ignores dump.rdb while it has an append-only file, but takes a snapshot under this name.
    [ ! -e appendonlydir ] || mv appendonlydir "$(mktemp -d "replaced-$(date -u +%Y%m%d)-XXXX")"
    mv restore.rdb appendonly.aof
  fi
  # The password goes in on standard input, where `ps` cannot show it, and in hex, so it stays text.
  exec redis-server - --port "$REDIS_PORT" --save '' --appendonly yes --appendfsync always \
    --maxmemory-policy noeviction "$@" <<END
requirepass "$(printf %s "$REDISCLI_AUTH" | od -An -v -tx1 | tr -d '\n' | sed 's/ /\\x/g')"
END
  ;;
ready)
  [ "$(redis-cli -p "$REDIS_PORT" ping)" = PONG ]
  ;;
backup)
  # Through a file, because redis-cli cannot trim its end marker from a pipe.
  file=$(mktemp backup-XXXXXX)
  trap 'rm -f "$file"' EXIT
  redis-cli -p "$REDIS_PORT" --rdb "$file" >&2
  redis-check-rdb "$file" >&2
  cat "$file"
  ;;
restore)
  file=$(mktemp upload-XXXXXX)
  trap 'rm -f "$file"' EXIT
  cat >"$file"
  if ! redis-check-rdb "$file" >&2; then
    echo "error: that is not a whole snapshot. Nothing has changed." >&2
    exit 1
  fi
  sync "$file"
  mv "$file" restore.rdb
  echo "The snapshot is sound. Restart Redis to load it." >&2
  ;;
*)
  echo "Usage: redis.sh start|ready|backup|restore" >&2
  exit 2
  ;;
esac
