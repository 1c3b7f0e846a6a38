# Two instances on one Redis, behind nginx. See docs/docker.md.
name: lagwatch

x-instance: &instance
  build: .
  command: [serve]
  environment:
    LAGWATCH_REDIS_URL: redis://redis:6379
    LAGWATCH_TOKEN: ${LAGWATCH_TOKEN:?set LAGWATCH_TOKEN to a long random secret, here or in .env}
    LAGWATCH_READ_TOKEN: ${LAGWATCH_READ_TOKEN:-}
    LAGWATCH_ALLOW_ORIGIN: ${LAGWATCH_ALLOW_ORIGIN:-}
    LAGWATCH_WORKERS: ${LAGWATCH_WORKERS:-1}
  depends_on:
    redis: {condition: service_healthy}
  networks: [front, store]
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  stop_grace_period: 15s
  restart: unless-stopped

services:
  redis:
    image: redis:7.4-alpine
    command:
      - redis-server
      - --appendonly
      - "yes"
      - --appendfsync
      - always
      - --save
      - ""
      - --maxmemory
      - ${REDIS_MAXMEMORY:-2gb}
      - --maxmemory-policy
      - noeviction
    volumes: [store:/data]
    networks: [store]
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 2s
      start_period: 120s
    restart: unless-stopped

  lagwatch1: *instance
  lagwatch2: *instance

  nginx:
    image: nginx:1.28-alpine
    user: nginx
    ports: ["${PUBLISH:-127.0.0.1:8000}:8080"]
    volumes: [./deploy/nginx.conf:/etc/nginx/nginx.conf:ro]
    # nginx looks the instances' addresses up once, so it is restarted when Compose replaces them.
    depends_on:
      lagwatch1: {condition: service_healthy, restart: true}
      lagwatch2: {condition: service_healthy, restart: true}
    networks: [front]
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    restart: unless-stopped

  broker:
    profiles: [mqtt]
    image: eclipse-mosquitto:2.0
    ports: ["127.0.0.1:1883:1883"]
    volumes: [./deploy/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro, broker:/mosquitto/data]
    networks: [front]
    restart: unless-stopped

  bridge:
    profiles: [mqtt]
    build: .
    # Compose splits a command that is one string into words, so each topic becomes an argument of its own.
    command: "bridge mqtt://broker:1883 --url http://nginx:8080 --time-zone ${TZ:-UTC} ${MQTT_TOPICS:-#}"
    # The id of its session at the broker is made from this, and must outlive the container.
    hostname: lagwatch-bridge
    environment:
      LAGWATCH_TOKEN: ${LAGWATCH_TOKEN:-}
    depends_on: [broker, nginx]
    healthcheck: {disable: true}
    networks: [front]
    init: true
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    restart: unless-stopped

networks:
  front:
  store: {internal: true}

volumes:
  store:
  broker:
