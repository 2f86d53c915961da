name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
      - run: .ci/run

  windows-and-macos:
    strategy:
      fail-fast: false
      matrix:
        os: [windows-latest, macos-latest, macos-15-intel]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
      - name: Install from wheels alone, as a user with no compiler would
        run: python -m pip install "--only-binary=:all:" ".[cluster,parquet]"
      - name: Run every command outside the checkout
        run: python tests/project/tour.py --whole
      - run: python -m pip install -e ".[test]"
      - run: python -m pytest
        env:
          PYTHONUTF8: "1" # The tests' own files are UTF-8. The step above runs without this.
