# Set UWBTRACK_TOKEN and POSTGRES_PASSWORD first, in the environment or in .env. See docs/containers.md.
name: uwbtrack

x-uwbtrack: &uwbtrack
  build: .
  restart: unless-stopped
  stop_grace_period: 15s
  volumes:
    - kernels:/var/cache/uwbtrack

x-store: &store
  UWBTRACK_TOKEN: ${UWBTRACK_TOKEN:?set UWBTRACK_TOKEN to a long random string}
  PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD to a long random string}

x-cluster: &cluster
  <<: *store
  UWBTRACK_DB: postgresql://uwbtrack@cluster-postgres/uwbtrack
  UWBTRACK_NATS: nats://nats:4222

x-postgres: &postgres
  image: postgres:17-alpine
  restart: unless-stopped
  environment:
    POSTGRES_USER: uwbtrack
    POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD to a long random string}
  healthcheck:
    test: [CMD, pg_isready, -h, 127.0.0.1, -U, uwbtrack]
    interval: 2s
    retries: 30

services:
  uwbtrack:
    <<: *uwbtrack
    command: [serve]
    environment:
      <<: *store
      UWBTRACK_DB: postgresql://uwbtrack@postgres/uwbtrack
      UWBTRACK_RETENTION: ${UWBTRACK_RETENTION:-}
      UWBTRACK_MQTT: ${UWBTRACK_MQTT:-}
      UWBTRACK_MQTT_CLIENT_ID: ${UWBTRACK_MQTT_CLIENT_ID:-uwbtrack}
    ports:
      - ${BIND:-127.0.0.1}:8000:8000
    depends_on:
      postgres: {condition: service_healthy}

  postgres:
    <<: *postgres
    volumes:
      - postgres:/var/lib/postgresql/data

  demo:
    <<: *uwbtrack
    profiles: [demo]
    command: [demo, --no-auth]
    restart: "no"
    ports:
      - 127.0.0.1:8001:8000

  mosquitto:
    image: eclipse-mosquitto:2
    profiles: [mqtt]
    restart: unless-stopped
    environment:
      MQTT_PASSWORD: ${MQTT_PASSWORD:-}
    command:
      - sh
      - -ec
      - |
        : "$${MQTT_PASSWORD:?set MQTT_PASSWORD to a long random string}"
        cd /mosquitto/data
        rm -f passwords
        mosquitto_passwd -c -b passwords uwbtrack "$$MQTT_PASSWORD"
        printf '%s\n' 'listener 1883' "password_file $$PWD/passwords" 'persistence true' "persistence_location $$PWD/" \
          'max_inflight_messages 1000' 'max_queued_messages 1000000' > mosquitto.conf
        chown -R mosquitto . || true
        exec mosquitto -c mosquitto.conf
    ports:
      - ${BIND:-127.0.0.1}:1883:1883
    volumes:
      - mosquitto:/mosquitto/data

  # Each gateway has a port of its own. Replicas that share a range of ports race for the same one.
  gateway-2: &gateway
    <<: *uwbtrack
    profiles: [cluster]
    command: [serve]
    environment: *cluster
    ports:
      - ${BIND:-127.0.0.1}:8011:8000
    depends_on:
      cluster-postgres: {condition: service_healthy}
      nats: {condition: service_started}
      worker: {condition: service_started}

  gateway:
    <<: *gateway
    ports:
      - ${BIND:-127.0.0.1}:8010:8000
    depends_on:
      gateway-2: {condition: service_started}

  worker:
    <<: *uwbtrack
    profiles: [cluster]
    command: [worker]
    environment:
      <<: *cluster
      UWBTRACK_RETENTION: ${UWBTRACK_RETENTION:-}
    healthcheck: {disable: true}
    deploy: {replicas: 2}
    depends_on:
      cluster-postgres: {condition: service_healthy}
      nats: {condition: service_started}

  nats:
    image: nats:2.10-alpine
    profiles: [cluster]
    restart: unless-stopped
    command: [--jetstream, --store_dir, /data]
    volumes:
      - nats:/data

  # Its own database, because a cluster and a single service may not share one.
  cluster-postgres:
    <<: *postgres
    profiles: [cluster]
    volumes:
      - cluster-postgres:/var/lib/postgresql/data

volumes:
  kernels:
  postgres:
  cluster-postgres:
  mosquitto:
  nats:
