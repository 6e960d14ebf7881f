#!/bin/sh
# Starts Postgres for change data capture. Arguments go to the server.
set -eu

# Newer releases refuse a plugin that this setting does not list; older ones refuse the setting.
if postgres --describe-config | grep -q '^output_plugin_libraries[[:space:]]'; then
  set -- -c 'output_plugin_libraries=pgoutput, test_decoding, wal2json' "$@"
fi
exec docker-entrypoint.sh postgres -c wal_level=logical "$@"
