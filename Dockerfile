# The image holds solclientjs, which Solace licenses on its own terms. Build it for yourself, and do not publish it.

FROM node:22.22.0-bookworm-slim AS base

# Only the manifests go in, so a change to the source does not install anything again.
FROM base AS dependencies
WORKDIR /dependencies
COPY package.json pnpm-lock.yaml pnpm-workspace.yaml ./
COPY scripts/pnpm.js scripts/dependencies.js scripts/
RUN node scripts/pnpm.js install --prod --frozen-lockfile --prefer-offline --ignore-scripts

# The image gets the same files as the npm package.
FROM base AS build
WORKDIR /build
COPY . .
RUN npm run build && npm pack --ignore-scripts --silent && tar -xzf readside-*.tgz

FROM base
WORKDIR /app
COPY --from=dependencies /dependencies/node_modules node_modules
COPY --from=build /build/package .
ENV NODE_ENV=production READSIDE_HOST=0.0.0.0
# The account "node", by number, which is how Kubernetes can tell that it is not root.
USER 1000:1000
EXPOSE 8081 9464
# Liveness only: some schedulers restart an unhealthy container, and no restart mends an outage elsewhere.
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s \
  CMD ["node", "-e", "fetch(`http://127.0.0.1:${process.env.READSIDE_ADMIN_PORT || 9464}/healthz`).then((r) => process.exit(r.ok ? 0 : 1))"]
ENTRYPOINT ["node", "/app/cli/bin/readside.js"]
CMD ["run"]
