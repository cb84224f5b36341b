name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    name: ${{ matrix.stages }}
    runs-on: ubuntu-latest
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        stages:
          - test lint build
          - integration # Docker runs here, so this is on the LocalStack container
          - test-lambda test-deploy
          - js sites
          - memory chaos mutants ledger
    steps:
      - uses: actions/checkout@v4
        with: {fetch-depth: 0} # tests/compat/released builds an earlier commit
      - uses: actions/setup-go@v5
        with: {go-version-file: go.mod}
      - uses: actions/setup-node@v4
        with: {node-version: 24, check-latest: true}
      - uses: actions/setup-python@v5
        with: {python-version: "3.13"}
      - run: .ci/run ${{ matrix.stages }}

  package:
    runs-on: ubuntu-latest
    timeout-minutes: 60 # the SDK is compiled for each platform
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-go@v5
        with: {go-version-file: go.mod}
      - uses: actions/setup-node@v4
        with: {node-version: 24}
      - run: make dist
      - run: docker build --tag regen . && docker run --rm regen version
