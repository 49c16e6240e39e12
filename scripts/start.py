"""Set up, then open napari with the docks. With no display, count the sample instead."""

import argparse
from pathlib import Path

import _setup


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stack", nargs="?", type=Path, help="a stack, a series or a study")
    stack = parser.parse_args().stack
    if stack and not stack.exists():
        parser.error(f"{stack} does not exist.")
    if _setup.has_display():
        command = ["view", stack.resolve()] if stack else ["view"]
    else:
        instead = f"{stack} cannot be shown" if stack else "napari cannot open"
        print(f"There is no display, so {instead}. Counting the sample instead.", flush=True)
        command = ["demo"]
    _setup.prepare("qt", _setup.QT_PACKAGES if _setup.has_display() else [])
    _setup.run(_setup.PYTHON, "-m", "napari_stereology.cli", *command)


if __name__ == "__main__":
    main()
