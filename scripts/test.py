"""Set up, then run lint, types and tests. Arguments are passed on to pytest."""

import shutil
import sys

import _setup
from _setup import PYTHON, run


def main() -> None:
    headless = not _setup.has_display()
    _setup.install_system_packages(_setup.QT_PACKAGES + (_setup.XVFB_PACKAGES if headless else []))
    if headless and not shutil.which("xvfb-run"):
        sys.exit("There is no display. Install Xvfb and xvfb-run, then start again.")
    _setup.make_environment("test")
    run(PYTHON, "-m", "ruff", "check", ".")
    run(PYTHON, "-m", "ruff", "format", "--check", ".")
    run(PYTHON, "-m", "mypy")
    screen = ["xvfb-run", "-a", "-s", "-screen 0 1600x1000x24"] if headless else []
    run(*screen, PYTHON, "-m", "pytest", *(sys.argv[1:] or ["-n", "2"]))


if __name__ == "__main__":
    main()
