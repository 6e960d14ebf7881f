# The official image lacks wal2json.
FROM postgres:17.11-bookworm
RUN apt-get update \
  && apt-get install -y --no-install-recommends postgresql-17-wal2json \
  && rm -rf /var/lib/apt/lists/*
COPY start.sh /usr/local/bin/start.sh
ENTRYPOINT ["sh", "/usr/local/bin/start.sh"]
