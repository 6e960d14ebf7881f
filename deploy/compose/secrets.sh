#!/bin/sh
# Writes random passwords to .env, once: the servers keep the ones that they first started with.
set -eu
cd "$(dirname "$0")"

if [ -e .env ]; then
  echo "Keeping $PWD/.env"
  exit
fi
secrets=$(
  for name in POSTGRES_PASSWORD REDIS_PASSWORD SOLACE_SEMP_PASSWORD GRAFANA_PASSWORD READSIDE_JWT_SECRET READSIDE_ADMIN_TOKEN; do
    value=$(openssl rand -hex 32) || exit
    echo "$name=$value"
  done
)
umask 077
echo "$secrets" > .env
echo "Wrote $PWD/.env"
