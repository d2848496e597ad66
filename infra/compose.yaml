# PostgreSQL, Prefect, MLflow, the reports and the paxcast worker. See docs/guide/server.md.
name: paxcast

x-paxcast: &paxcast
  build: { context: .., dockerfile: infra/Dockerfile }
  init: true
  restart: unless-stopped

x-server-environment: &server-environment
  PAXCAST_AUTH: ${PAXCAST_AUTH:?set it to user:password in .env}
  PGHOST: postgres
  PGUSER: paxcast
  PGPASSWORD: ${PGPASSWORD:?set it in .env}

x-patience: &patience
  interval: 15s
  timeout: 15s
  start_period: 3m

services:
  postgres:
    image: postgres:15-bookworm
    restart: unless-stopped
    environment:
      POSTGRES_USER: paxcast
      POSTGRES_PASSWORD: ${PGPASSWORD:?set it in .env}
    volumes:
      - postgres:/var/lib/postgresql/data
      - ./databases.sql:/docker-entrypoint-initdb.d/databases.sql:ro
    healthcheck:
      <<: *patience
      # Over TCP, because the server that first makes the databases listens only on a socket.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, paxcast]

  prefect:
    <<: *paxcast
    command: [python, -m, paxcast.flows.orchestration.standalone, serve, prefect, 0.0.0.0, "4200"]
    environment:
      <<: *server-environment
      PREFECT_SERVER_DATABASE_CONNECTION_URL: postgresql+asyncpg:///prefect
      PAXCAST_ALLOWED_HOSTS: prefect,${PAXCAST_ALLOWED_HOSTS:-}
    ports: ["${PAXCAST_BIND:-127.0.0.1}:4200:4200"]
    depends_on:
      postgres: { condition: service_healthy }
    healthcheck:
      <<: *patience
      test: [CMD, python, -m, paxcast.flows.orchestration.standalone, check, prefect, 127.0.0.1, "4200"]

  mlflow:
    <<: *paxcast
    command: [python, -m, paxcast.flows.orchestration.standalone, serve, mlflow, 0.0.0.0, "5000"]
    environment:
      <<: *server-environment
      MLFLOW_BACKEND_STORE_URI: postgresql+psycopg2:///mlflow
      MLFLOW_ARTIFACTS_DESTINATION: /artifacts
      PAXCAST_ALLOWED_HOSTS: mlflow,${PAXCAST_ALLOWED_HOSTS:-}
    ports: ["${PAXCAST_BIND:-127.0.0.1}:5000:5000"]
    volumes:
      - artifacts:/artifacts
    depends_on:
      postgres: { condition: service_healthy }
    healthcheck:
      <<: *patience
      test: [CMD, python, -m, paxcast.flows.orchestration.standalone, check, mlflow, 127.0.0.1, "5000"]

  reports:
    <<: *paxcast
    command: [python, -m, paxcast.flows.orchestration.standalone, serve, reports, 0.0.0.0, "4300"]
    environment:
      PAXCAST_AUTH: ${PAXCAST_AUTH:?set it to user:password in .env}
      PAXCAST_ALLOWED_HOSTS: ${PAXCAST_ALLOWED_HOSTS:-}
    ports: ["${PAXCAST_BIND:-127.0.0.1}:4300:4300"]
    volumes:
      - workspace:/workspace
    healthcheck:
      <<: *patience
      test: [CMD, python, -m, paxcast.flows.orchestration.standalone, check, reports, 127.0.0.1, "4300"]

  worker:
    <<: *paxcast
    command: [paxcast, serve]
    env_file:
      - { path: connectors.env, required: false }
    environment:
      PREFECT_API_URL: http://prefect:4200/api
      PREFECT_API_AUTH_STRING: ${PAXCAST_AUTH:?set it to user:password in .env}
      MLFLOW_TRACKING_URI: http://mlflow:5000
      MLFLOW_TRACKING_USERNAME: ${MLFLOW_TRACKING_USERNAME:?set it in .env}
      MLFLOW_TRACKING_PASSWORD: ${MLFLOW_TRACKING_PASSWORD:?set it in .env}
      PAXCAST_MLFLOW_URL: ${PAXCAST_MLFLOW_URL:-http://127.0.0.1:5000}
      PAXCAST_REPORTS_URL: ${PAXCAST_REPORTS_URL:-http://127.0.0.1:4300}
      PAXCAST_NOTIFY: ${PAXCAST_NOTIFY:-}
      PAXCAST_HEARTBEAT: ${PAXCAST_HEARTBEAT:-}
    volumes:
      - workspace:/workspace
      - cache:/home/paxcast/.cache
      # known_hosts and any key, for SFTP. Mount the folders of file:// and sqlite:// addresses here too.
      - ./ssh:/home/paxcast/.ssh:ro
    stop_grace_period: 1m
    depends_on:
      prefect: { condition: service_healthy }
      mlflow: { condition: service_healthy }
    healthcheck:
      <<: *patience
      interval: 5m
      test: [CMD, paxcast, status]

volumes:
  postgres:
  artifacts:
  workspace:
  cache:
