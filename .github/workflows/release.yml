# A tag such as v0.1.0 publishes that version, which puts the plugin into napari's plugin dialog.
# The package index must first be told to trust this workflow and the environment "pypi".
name: release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  build:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: Test
        run: python scripts/test.py
      - name: Run the long tests
        run: python scripts/test.py -m slow -n 2
      - name: Test the oldest dependencies allowed
        run: python scripts/test.py --lowest -n 2
      - name: Check that the tag is the version
        run: test "v$(.venv/bin/napari-stereology --version)" = "$GITHUB_REF_NAME"
      - name: Build
        run: |
          python -m pip install build twine
          python -m build
          python -m twine check --strict dist/*
      - uses: actions/upload-artifact@v4
        with:
          name: dist
          path: dist

  publish:
    needs: build
    runs-on: ubuntu-latest
    environment: pypi
    permissions:
      id-token: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          name: dist
          path: dist
      - uses: pypa/gh-action-pypi-publish@release/v1
