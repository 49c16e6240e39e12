# A tag such as v0.1.0 publishes that version, which puts the plugin into napari's plugin dialog.
# The package index must first be told to trust this workflow and the environment "pypi".
name: release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        system: [ubuntu-latest, windows-latest, macos-latest]
        python: ["3.11", "3.12", "3.13"]
    runs-on: ${{ matrix.system }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - name: Give Windows OpenGL
        if: runner.os == 'Windows'
        uses: pyvista/setup-headless-display-action@v4
      - run: python scripts/test.py

  build:
    needs: test
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: Run the long tests
        run: python scripts/test.py -m slow -n 2
      - name: Test the oldest dependencies allowed
        run: python scripts/test.py --lowest -n 2
      - name: Check that the tag is the version
        run: test "v$(.venv/bin/napari-stereology --version)" = "$GITHUB_REF_NAME"
      - name: Name this repository as the project's home
        run: |
          home="$GITHUB_SERVER_URL/$GITHUB_REPOSITORY"
          cat >> pyproject.toml <<END

          [project.urls]
          "Source Code" = "$home"
          Documentation = "$home/tree/$GITHUB_REF_NAME#manual"
          "Bug Tracker" = "$home/issues"
          END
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
