# Redis, two replicas, and workers on the filter example. Run deploy/make-secrets first, then:
#   docker compose -f deploy/compose.yaml up --build
name: manypeaks

x-confined: &confined
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 30s

services:
  redis:
    <<: *confined
    image: redis:7.2
    user: "999:999"
    entrypoint: [sh, /scripts/redis.sh]
    command: [start, --bind, 0.0.0.0]
    environment:
      REDIS_PORT: "6379"
      REDIS_DATA: /data
      REDIS_PASSWORD_FILE: /run/secrets/redis-password
    secrets: [redis-password]
    volumes:
      - redis:/data
      - ./kubernetes/own-redis/redis.sh:/scripts/redis.sh:ro
    healthcheck:
      test: [CMD, sh, /scripts/redis.sh, ready]
      interval: 5s
    networks: [store]
    restart: unless-stopped

  # Compose gives this name the address of each replica, and clients take turns among them.
  manypeaks:
    <<: *confined
    build:
      context: ..
      dockerfile: deploy/Dockerfile
      target: server
    command: [serve, --listen, "0.0.0.0:50051", --wait-for-redis]
    environment:
      MANYPEAKS_REDIS: redis://redis:6379
      MANYPEAKS_REDIS_PASSWORD_FILE: /run/secrets/redis-password
      MANYPEAKS_TOKENS: /run/secrets/tokens
      MANYPEAKS_TLS_CERT: /run/secrets/tls.crt
      MANYPEAKS_TLS_KEY: /run/secrets/tls.key
    secrets: [redis-password, tokens, tls.crt, tls.key]
    # Each replica is published on one free port of this range, so it needs a port for each.
    ports: ["127.0.0.1:50051-50052:50051"]
    depends_on:
      redis: { condition: service_healthy }
    deploy:
      replicas: 2
    networks: [default, store]
    restart: unless-stopped

  worker:
    <<: *confined
    build:
      context: ..
      dockerfile: deploy/Dockerfile
      target: filter
    command: [work, /studies/ladder.toml]
    environment:
      MANYPEAKS_SERVER: manypeaks:50051
      MANYPEAKS_TLS_CA: /run/secrets/ca.crt
      MANYPEAKS_TOKEN_FILE: /run/secrets/worker-token
    secrets: [ca.crt, worker-token]
    # Reaps the processes that a simulator leaves behind.
    init: true
    tmpfs: [/tmp]
    depends_on: [manypeaks]
    deploy:
      replicas: 2
    restart: on-failure:5

networks:
  store: { internal: true }

volumes:
  redis: {}

secrets:
  ca.crt: { file: secrets/ca.crt }
  redis-password: { file: secrets/redis-password }
  tls.crt: { file: secrets/tls.crt }
  tls.key: { file: secrets/tls.key }
  tokens: { file: secrets/tokens }
  worker-token: { file: secrets/worker-token }
