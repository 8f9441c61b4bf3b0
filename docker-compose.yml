# The proxy with Postgres, Trino and an S3 server. See docs/deployment.md.
name: hybridproxy

x-aws: &aws
  AWS_REGION: us-east-1
  AWS_ACCESS_KEY_ID: &s3-access-key hybridproxy
  AWS_SECRET_ACCESS_KEY: &s3-secret-key ${S3_SECRET_KEY:-hybridproxy}
  AWS_EC2_METADATA_DISABLED: "true"

x-proxy-environment: &proxy-environment
  <<: *aws
  HYBRIDPROXY_POSTGRES: postgres://postgres:${POSTGRES_PASSWORD:-postgres}@postgres:5432/postgres?sslmode=disable
  HYBRIDPROXY_TRINO: http://hybridproxy@trino:8080
  HYBRIDPROXY_WAREHOUSE: &warehouse s3://warehouse/lake
  HYBRIDPROXY_S3_ENDPOINT: &s3-endpoint http://s3:7070

x-probe: &probe
  interval: 5s
  timeout: 5s
  retries: 12
  start_period: 2m

services:
  proxy:
    build: .
    environment: *proxy-environment
    ports:
      - 127.0.0.1:6432:6432
    depends_on:
      postgres: { condition: service_healthy }
      s3: { condition: service_healthy }
      trino: { condition: service_healthy }
    healthcheck:
      <<: *probe
      test: [CMD, bash, -c, ": </dev/tcp/127.0.0.1/6432"]
    restart: unless-stopped

  trino:
    image: trinodb/trino:483
    environment:
      <<: *aws
      TRINO_BIND_IP: 0.0.0.0
      TRINO_PORT: "8080"
      CATALOG_ADDRESS: postgres:5432
      CATALOG_PASSWORD: &postgres-password ${POSTGRES_PASSWORD:-postgres}
      WAREHOUSE: *warehouse
      S3_ENDPOINT: *s3-endpoint
    volumes:
      - ./deploy/trino/config.properties:/etc/trino/config.properties:ro
      - ./deploy/trino/catalog:/etc/trino/catalog:ro
    depends_on:
      postgres: { condition: service_healthy }
      s3: { condition: service_healthy }
      catalog: { condition: service_completed_successfully }
    # The image's own check cannot read a port that comes from the environment.
    healthcheck:
      <<: *probe
      test: [CMD, bash, -c, '[[ $$(curl --silent http://127.0.0.1:8080/v1/info) == *\"starting\":false* ]]']
    restart: unless-stopped

  # Creates the Iceberg catalog's tables, and ends. What it prints holds the password, and is not needed here.
  catalog:
    build: .
    entrypoint:
      - sh
      - -c
      - hybridproxy trino-catalog --postgres "$$HYBRIDPROXY_POSTGRES" --warehouse "$$HYBRIDPROXY_WAREHOUSE" >/dev/null
    environment: *proxy-environment
    depends_on:
      postgres: { condition: service_healthy }
      s3: { condition: service_healthy }

  postgres:
    image: postgres:15
    environment:
      POSTGRES_PASSWORD: *postgres-password
      POSTGRES_INITDB_ARGS: --encoding=UTF8 --locale=C --lc-ctype=C.UTF-8
    volumes:
      - postgres:/var/lib/postgresql/data
    # Over TCP, because the image's set-up phase answers on the Unix socket.
    healthcheck:
      <<: *probe
      test: [CMD, pg_isready, --host=127.0.0.1, --username=postgres]
    restart: unless-stopped

  s3:
    image: versity/versitygw:v1.8.0
    # Each folder in /buckets is a bucket.
    entrypoint:
      - sh
      - -c
      - mkdir -p /buckets/warehouse && exec versitygw --port :7070 --health /health --keep-alive --quiet posix /buckets
    environment:
      ROOT_ACCESS_KEY_ID: *s3-access-key
      ROOT_SECRET_ACCESS_KEY: *s3-secret-key
    volumes:
      - s3:/buckets
    healthcheck:
      <<: *probe
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:7070/health"]
    restart: unless-stopped

volumes:
  postgres:
  s3:
