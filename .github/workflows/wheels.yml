name: Wheels

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

env:
  HOUSEHOLDER_TEST_EVERY_ISA: "1"

jobs:
  # One job for each wheel. pyproject.toml says how cibuildwheel tests it.
  linux-and-macos:
    strategy:
      fail-fast: false
      matrix:
        python: [cp311, cp312, cp313, cp314, cp314t, cp315, cp315t]
        target:
          - { platform: manylinux_x86_64, runner: ubuntu-24.04 }
          - { platform: musllinux_x86_64, runner: ubuntu-24.04 }
          - { platform: manylinux_aarch64, runner: ubuntu-24.04-arm }
          - { platform: musllinux_aarch64, runner: ubuntu-24.04-arm }
          - { platform: macosx_arm64, runner: macos-15 }
          - { platform: macosx_x86_64, runner: macos-15-intel }
    name: ${{ matrix.python }}-${{ matrix.target.platform }}
    runs-on: ${{ matrix.target.runner }}
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - run: python scripts/absolute_links.py ${{ github.server_url }}/${{ github.repository }} ${{ github.sha }}
      - run: pip install "cibuildwheel~=4.4"
      - run: cibuildwheel --only ${{ matrix.python }}-${{ matrix.target.platform }} --output-dir dist
      - run: python scripts/check_wheel.py dist/*.whl
      - uses: actions/upload-artifact@v6
        with:
          name: dist-${{ matrix.python }}-${{ matrix.target.platform }}
          path: dist/*.whl
          if-no-files-found: error

  # Built on Linux, by the script whose wheels scripts/check_platforms.sh runs under Wine.
  windows:
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.12", "3.13", "3.14", "3.14t", "3.15", "3.15t"]
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
      - run: python scripts/absolute_links.py ${{ github.server_url }}/${{ github.repository }} ${{ github.sha }}
      - run: scripts/build_windows_wheel.sh ${{ matrix.python }} dist
      - uses: actions/upload-artifact@v6
        with:
          name: dist-windows-${{ matrix.python }}
          path: dist/*.whl
          if-no-files-found: error

  # The very file that would be published, on Windows itself.
  test-on-windows:
    needs: windows
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.12", "3.13", "3.14", "3.14t", "3.15", "3.15t"]
    runs-on: windows-2025
    timeout-minutes: 60
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - uses: actions/download-artifact@v7
        with:
          name: dist-windows-${{ matrix.python }}
          path: dist
      - run: python -m pip install --only-binary numpy,scipy,pandas "$(echo dist/*.whl)[test-core]" pytest-xdist
      - run: python -m householder
      - run: python -m pytest

  sdist:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - run: python scripts/absolute_links.py ${{ github.server_url }}/${{ github.repository }} ${{ github.sha }}
      # This builds a wheel from the sdist too, which shows that no source is missing.
      - run: pipx run build
      - uses: actions/upload-artifact@v6
        with:
          name: dist-source
          path: dist/*.tar.gz

  publish:
    if: github.event_name == 'push'
    needs: [linux-and-macos, test-on-windows, sdist]
    runs-on: ubuntu-24.04
    environment: pypi
    permissions:
      id-token: write # trusted publishing
    steps:
      - uses: actions/download-artifact@v7
        with:
          pattern: dist-*
          path: dist
          merge-multiple: true
      - uses: pypa/gh-action-pypi-publish@release/v1
