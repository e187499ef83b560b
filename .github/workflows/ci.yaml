name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:

permissions:
  contents: read

concurrency:
  group: ci-${{ github.ref }}
  cancel-in-progress: ${{ github.event_name == 'pull_request' }}

defaults:
  run:
    shell: bash

jobs:
  test:
    name: Tests and linters
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    # The tests' servers are Debian 12's. buildah and the node need the privilege to mount and to make namespaces.
    container:
      image: rust:1.95-bookworm
      options: --init --privileged
    env:
      TOWLINE_CACHE: /var/cache/towline
    steps:
      - uses: actions/checkout@v5
        with: {persist-credentials: false}
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - uses: actions/setup-go@v6
        with: {go-version-file: tests/control-plane/go.mod, cache: false}
      - uses: mamba-org/setup-micromamba@v2
        with: {init-shell: none}
      - name: Keep the compiled Go programs
        uses: actions/cache@v4
        with:
          path: ${{ env.TOWLINE_CACHE }}/tools-*
          key: tools-${{ hashFiles('scripts/env.sh', 'scripts/build-tools.sh', 'tests/**/go.sum') }}
      - name: Keep the compiled dependencies
        uses: actions/cache@v4
        with:
          path: ${{ env.TOWLINE_CACHE }}/build
          key: build-${{ hashFiles('Cargo.lock', 'Cargo.toml') }}
          restore-keys: build-
      - run: .ci/run

  without-odbc:
    name: Without ODBC
    strategy:
      fail-fast: false
      matrix:
        runner: [ubuntu-24.04, macos-15]
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 45
    env:
      RUSTUP_TOOLCHAIN: "1.95"
    steps:
      - uses: actions/checkout@v5
        with: {persist-credentials: false}
      - run: rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal --component clippy
      - run: cargo build --locked
      - if: runner.os == 'Linux'
        run: |
          cargo clippy --locked -- -D warnings
          cargo test --locked --profile dev --test integration without_the_feature

  databases:
    name: A real SQL Server and a real Oracle
    # A fork's pull request may not see the repository's variables.
    if: ${{ !github.event.pull_request.head.repo.fork }}
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    # The passwords are only these containers'.
    services:
      sqlserver:
        image: ${{ vars.SQLSERVER_IMAGE }}
        env: {ACCEPT_EULA: "Y", MSSQL_SA_PASSWORD: MARKED-for-tests-1}
        ports: ["127.0.0.1:1433:1433"]
        options: >-
          --health-cmd "/opt/mssql-tools18/bin/sqlcmd -C -U sa -P MARKED-for-tests-1 -Q 'SELECT 1'"
          --health-interval 10s --health-retries 30
      oracle:
        image: ${{ vars.ORACLE_IMAGE }}
        env: {ORACLE_RANDOM_PASSWORD: "true", APP_USER: app, APP_USER_PASSWORD: MARKED_for_tests_1}
        ports: ["127.0.0.1:1521:1521"]
        options: --health-cmd /opt/oracle/healthcheck.sh --health-interval 10s --health-retries 60
    env:
      RUSTUP_TOOLCHAIN: "1.95"
      TOWLINE_TEST_SQLSERVER_URL: sqlserver://sa:MARKED-for-tests-1@127.0.0.1:1433/master
      TOWLINE_TEST_ORACLE_URL: oracle://app:MARKED_for_tests_1@127.0.0.1:1521/FREEPDB1
    steps:
      - if: ${{ !vars.SQLSERVER_IMAGE || !vars.ORACLE_IMAGE }}
        run: echo "::error::Set the repository variables SQLSERVER_IMAGE and ORACLE_IMAGE; see docs/releasing.md" && exit 1
      - uses: actions/checkout@v5
        with: {persist-credentials: false}
      - run: rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal
      - run: cargo test --locked --profile dev --test integration -- --ignored a_real_sql_server a_real_oracle

  kind:
    name: The image, through an outage in kind
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
        with: {persist-credentials: false}
      - run: docker build --tag towline:ci .
      - uses: azure/setup-helm@v4
      - uses: helm/kind-action@v1
        with: {cluster_name: towline}
      - run: kind load docker-image --name towline towline:ci
      - run: .github/outage.sh kind-towline towline ci
