name: checks

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:

permissions:
  contents: read

jobs:
  unit:
    runs-on: ubuntu-latest
    strategy:
      matrix:
        python: ["3.11", "3.13"]  # the oldest that is supported, and the image's
    steps:
      - uses: actions/checkout@v5
        with:
          fetch-depth: 0  # the wire protocol is compared with its history
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
          cache: pip
      - run: make lint
        if: matrix.python == '3.11'
      - run: make test demo

  api-server:
    runs-on: ubuntu-latest
    timeout-minutes: 75
    strategy:
      matrix:
        server: [kube-apiserver, kube-apiserver-1.33]
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
          cache: pip
      - uses: actions/setup-go@v6
        with:
          go-version-file: tests/cluster/go.mod
          cache: false  # the finished programs are cached instead
      - uses: actions/cache@v4
        with:
          path: ~/.cache/evenload-cluster/bin
          key: ${{ matrix.server }}-${{ hashFiles('tests/cluster/build', 'tests/cluster/**/go.sum') }}
      - run: tests/cluster/build ${{ matrix.server }}
      - run: sudo apt-get update && sudo apt-get install --yes --no-install-recommends nftables iproute2
      - name: make test-kube, as root for the network namespaces
        run: sudo env "PATH=$PATH" "HOME=$HOME" EVENLOAD_API_SERVER=${{ matrix.server }} make test-kube

  kind:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
        with:
          fetch-depth: 0  # the upgrade starts from the last release
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
          cache: pip
      - uses: actions/setup-go@v6
        with:
          go-version-file: tests/cluster/go.mod
          cache: false
      - uses: azure/setup-helm@v4
      - run: tests/cluster/build kind >>"$GITHUB_PATH"
      - run: make e2e upgrade
        env:
          EVENLOAD_E2E_CLUSTER: kind
      - name: The way in for a new user, twice over
        run: make kind && make kind && make kind-down
