name: Tests

on:
  push:
    branches: ["**"]
  pull_request:

permissions:
  contents: read

concurrency:
  group: tests-${{ github.ref }}
  cancel-in-progress: true

jobs:
  tests-and-linters:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: .ci/run

  # The one job in which a warning of any library is an error.
  strict:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.x"
          check-latest: true
      - run: pip install ".[test]"
      # Pickling searches every loaded module, and so wakes two of mpmath's that nobody uses.
      - run: >-
          pytest -W error -W "ignore:numpy.ndarray size changed"
          -W "ignore:the rational private module" -W "ignore:the math2 module"

  # No wheel comes from MSVC, so this job holds nothing up.
  msvc:
    runs-on: windows-2025
    timeout-minutes: 180
    continue-on-error: true
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - run: pip install ".[test]"
      - run: pytest

  other-platforms:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-24.04-arm, macos-15]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - run: pip install ".[test]"
      - run: pytest

  # PyTorch's default wheel takes gigabytes, so it is in no test extra.
  tensors:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - run: pip install torch --index-url https://download.pytorch.org/whl/cpu
      - run: pip install ".[test-core]" jax
      - run: pytest tests/inputs/test_tensors.py tests/project/test_recipes.py
        env:
          HOUSEHOLDER_TEST_TORCH: "1"

  free-threaded:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.14t"
      - run: pip install ".[test-core]"
      - run: pytest tests/runtime/test_threads.py

  sanitizers:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - run: scripts/sanitize.sh --all
