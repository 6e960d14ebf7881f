name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: ${{ github.event_name == 'pull_request' }}

jobs:
  test:
    name: Tests on Node ${{ matrix.node }}
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        # The oldest that package.json allows, and the image's.
        node: ['20.19', '22']
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-node@v5
        with:
          node-version: ${{ matrix.node }}
          # The build fetches its own pnpm, so there is none yet to ask for a cache folder.
          package-manager-cache: false
      - name: Require Docker, without which the real Solace suite would be skipped
        run: docker version
      - run: .ci/run

  # The image is built and used here, and never pushed: it holds solclientjs.
  compose:
    name: The Compose stack, with a real Solace broker
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    defaults:
      run:
        working-directory: deploy/compose
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - run: ./secrets.sh
      - run: docker compose up --build --wait --wait-timeout 600
      - run: ./smoke.sh
      - if: failure()
        run: docker compose logs --tail 200
      - if: always()
        run: docker compose down --volumes
