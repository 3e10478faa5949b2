# One machine, on localhost:8080:
#   docker compose up
# PostgreSQL, an S3 store, an API node on localhost:8081 and three workers:
#   docker compose --profile fleet up --scale worker=3 api worker
#
# Ports are published on loopback only, as there is no API key until you create one: see docs/operating.md.

x-node: &node
  build: .
  restart: unless-stopped
  stop_grace_period: 15s

x-fleet-settings: &fleet-settings
  WAVEMEND_DATABASE_URL: postgres://wavemend@postgres:5432/wavemend
  PGPASSWORD: ${POSTGRES_PASSWORD:-wavemend}
  WAVEMEND_STORAGE_URL: s3://wavemend
  AWS_ENDPOINT: http://s3:7070
  AWS_ALLOW_HTTP: "true"
  AWS_REGION: us-east-1
  AWS_ACCESS_KEY_ID: wavemend
  AWS_SECRET_ACCESS_KEY: ${S3_SECRET:-wavemend-secret}

x-fleet-node: &fleet-node
  <<: *node
  profiles: [fleet]
  depends_on:
    postgres: { condition: service_healthy }
    bucket: { condition: service_completed_successfully }

services:
  wavemend:
    <<: *node
    command: [serve, --allow-anonymous, --allowed-hosts, "${ALLOWED_HOSTS:-wavemend}"]
    ports: ["127.0.0.1:8080:8080"]
    volumes: ["data:/data", "backup:/backup"]

  api:
    <<: *fleet-node
    command: [serve, --role, api, --allow-anonymous, --allowed-hosts, "${ALLOWED_HOSTS:-api}"]
    environment:
      <<: *fleet-settings
      # Three quarters of WORKER_MEMORY, which is what a worker gives to jobs.
      WAVEMEND_MAX_JOB_MEMORY: ${MAX_JOB_MEMORY:-3GiB}
    volumes: ["fleet-backup:/backup"]
    ports: ["127.0.0.1:8081:8080"]

  worker:
    <<: *fleet-node
    command: [serve, --role, worker]
    environment: *fleet-settings
    mem_limit: ${WORKER_MEMORY:-4g}

  postgres:
    image: ${POSTGRES_IMAGE:-postgres:17}
    profiles: [fleet]
    restart: unless-stopped
    environment:
      POSTGRES_USER: wavemend
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-wavemend}
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, wavemend]
      interval: 2s
      retries: 30
    volumes: ["postgres:/var/lib/postgresql/data"]

  s3:
    image: ${S3_IMAGE:-versity/versitygw:v1.8.0}
    profiles: [fleet]
    restart: unless-stopped
    command: [--port, ":7070", posix, /data]
    environment:
      ROOT_ACCESS_KEY: wavemend
      ROOT_SECRET_KEY: ${S3_SECRET:-wavemend-secret}
    volumes: ["s3:/data"]

  # Creates the bucket. The answer 409 means that it exists already.
  bucket:
    build: .
    profiles: [fleet]
    depends_on: [s3]
    environment: *fleet-settings
    entrypoint: [sh, -c]
    command:
      - >-
        curl --silent --retry 60 --retry-all-errors --retry-delay 1 --request PUT --output /dev/null
        --aws-sigv4 "aws:amz:$$AWS_REGION:s3" --user "$$AWS_ACCESS_KEY_ID:$$AWS_SECRET_ACCESS_KEY"
        --header "x-amz-content-sha256: UNSIGNED-PAYLOAD"
        --write-out '%{http_code}' "$$AWS_ENDPOINT/wavemend" | grep -Ex '200|409'

volumes:
  data:
  backup:
  fleet-backup:
  postgres:
  s3:
