"""Set up, then run lint, types and tests.

The tests run on the built wheel. Arguments are passed on to pytest, which then runs on the source.
With --lowest first, the tests run in an environment that has the floor of every dependency.
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import _setup
from _setup import ENVIRONMENT, PYTHON, ROOT, run


def floors() -> list[str]:
    """Each dependency, pinned to the oldest release that pyproject.toml allows."""
    import tomllib

    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    needs = project["dependencies"] + project["optional-dependencies"]["cluster"]
    return [need.replace(">=", "==") for need in needs]


def run_on_floors(screen: list[str], arguments: list[str]) -> None:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        run(sys.executable, "-m", "venv", folder)
        python = Path(folder) / PYTHON.relative_to(ENVIRONMENT)
        run(python, "-m", "pip", "install", "-q", "--no-compile", *floors(), "-e", ".[test]")
        # Old libraries use what their own, newer dependencies have deprecated.
        run(*screen, python, "-m", "pytest", "-W", "default", *arguments)


def main() -> None:
    headless = not _setup.has_display()
    _setup.prepare("test", _setup.QT_PACKAGES + (_setup.XVFB_PACKAGES if headless else []))
    if headless and not shutil.which("xvfb-run"):
        sys.exit("There is no display. Install Xvfb and xvfb-run, then start again.")
    screen = ["xvfb-run", "-a", "-s", "-screen 0 1600x1000x24"] if headless else []
    if sys.argv[1:2] == ["--lowest"]:
        return run_on_floors(screen, sys.argv[2:])
    run(PYTHON, "-m", "ruff", "check", ".")
    run(PYTHON, "-m", "ruff", "format", "--check", ".")
    pytest = [*screen, PYTHON, "-m", "pytest"]
    if sys.argv[1:]:
        run(PYTHON, "-m", "mypy")
        return run(*pytest, *sys.argv[1:])
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        run(PYTHON, "-m", "pip", "install", "-q", "--no-deps", "--target", folder, ".")
        # It comes before the source on the path, and a test checks that it does.
        os.environ["PYTHONPATH"] = os.environ["STEREOLOGY_WHEEL"] = folder
        # Compiled here on the core that mypy leaves idle, and not by each of the workers.
        _setup.together(
            lambda: run(PYTHON, "-m", "mypy"), lambda: run(PYTHON, "-m", _setup.WARM_UP)
        )
        # Two workers fill two cores, and further threads would only wait for each other.
        os.environ |= dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")
        run(*pytest, "-n", "2", "--dist", "worksteal")


if __name__ == "__main__":
    main()
