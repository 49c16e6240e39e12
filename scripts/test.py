"""Set up, then run lint, types and tests.

The tests run on the built wheel. Arguments are passed on to pytest, which then runs on the source.
"""

import os
import shutil
import sys
import tempfile

import _setup
from _setup import PYTHON, run


def main() -> None:
    headless = not _setup.has_display()
    _setup.prepare("test", _setup.QT_PACKAGES + (_setup.XVFB_PACKAGES if headless else []))
    if headless and not shutil.which("xvfb-run"):
        sys.exit("There is no display. Install Xvfb and xvfb-run, then start again.")
    run(PYTHON, "-m", "ruff", "check", ".")
    run(PYTHON, "-m", "ruff", "format", "--check", ".")
    screen = ["xvfb-run", "-a", "-s", "-screen 0 1600x1000x24"] if headless else []
    pytest = [*screen, PYTHON, "-m", "pytest"]
    if sys.argv[1:]:
        run(PYTHON, "-m", "mypy")
        return run(*pytest, *sys.argv[1:])
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        install = [PYTHON, "-m", "pip", "install", "-q", "--no-deps", "--target", folder, "."]
        _setup.together(lambda: run(PYTHON, "-m", "mypy"), lambda: run(*install))
        # It comes before the source on the path, and a test checks that it does.
        os.environ["PYTHONPATH"] = os.environ["STEREOLOGY_WHEEL"] = folder
        # Two workers fill two cores, and further threads would only wait for each other.
        os.environ |= dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")
        run(*pytest, "-n", "2", "--dist", "worksteal")


if __name__ == "__main__":
    main()
