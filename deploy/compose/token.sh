#!/bin/sh
# Prints a JWT that the stack's write API accepts for an hour.
set -eu
. "$(dirname "$0")/.env"

base64url() {
  openssl base64 -A | tr '+/' '-_' | tr -d '='
}

header=$(printf '{"alg":"HS256","typ":"JWT"}' | base64url)
claims=$(printf '{"sub":"compose","exp":%s}' "$(($(date +%s) + 3600))" | base64url)
signature=$(printf '%s.%s' "$header" "$claims" | openssl dgst -sha256 -hmac "$READSIDE_JWT_SECRET" -binary | base64url)
echo "$header.$claims.$signature"
