"""Set-up that start.py and test.py share. Standard library only."""

from __future__ import annotations

import hashlib
import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
WARM_UP = "napari_stereology.widgets._bridge.warm_up"

_XCB = "cursor0 icccm4 image0 keysyms1 randr0 render-util0 shape0 xinerama0"
_GRAPHICS = "libgl1 libgl1-mesa-dri libglx-mesa0 libegl1 libxkbcommon-x11-0"
_DESKTOP = "libdbus-1-3 libfontconfig1 libglib2.0-0 fonts-dejavu-core"
QT_PACKAGES = [*_GRAPHICS.split(), *_DESKTOP.split(), *(f"libxcb-{n}" for n in _XCB.split())]
XVFB_PACKAGES = ["xvfb", "xauth"]

# Libraries are installed uncompiled, and would otherwise be compiled anew at every start.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)


def has_display() -> bool:
    return sys.platform in ("win32", "darwin") or any(
        os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY")
    )


def run(*command: object) -> None:
    """Run a command in the project's folder, and stop if it fails."""
    status = subprocess.call([str(word) for word in command], cwd=ROOT)
    if status:
        sys.exit(status)


def together(*steps: Callable[[], None]) -> None:
    with ThreadPoolExecutor() as pool:
        for step in [pool.submit(step) for step in steps]:
            step.result()


def prepare(extra: str, packages: list[str]) -> None:
    """Install the system's packages, and the project with an extra."""
    if sys.version_info < (3, 11):  # noqa: UP036 - the script must explain itself to older ones
        sys.exit("napari-stereology needs Python 3.11 or newer.")
    if not _works(PYTHON, "-m", "pip", "--version"):
        if not _works(sys.executable, "-c", "import ensurepip"):
            install_system_packages([f"python3.{sys.version_info.minor}-venv"])
        run(sys.executable, "-m", "venv", ENVIRONMENT)
    together(lambda: install_system_packages(packages), lambda: _install_project(extra))


def _install_project(extra: str) -> None:
    """Into .venv, unless it is there already and nothing has changed."""
    # An editable install holds a copy of the manifest, so a change to it needs a new install.
    inputs = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "napari.yaml"))
    wanted = hashlib.sha256(inputs + bytes(ROOT)).hexdigest()
    stamp = ENVIRONMENT / f"installed-{extra}"
    if PYTHON.exists() and stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"Installing into {ENVIRONMENT}. The first time takes a few minutes.", flush=True)
    # Python compiles what it imports, which is a small part of what is installed.
    options = ("-q", "--disable-pip-version-check", "--no-compile")
    run(PYTHON, "-m", "pip", "install", *options, "-e", f".[{extra}]")
    if extra == "qt" and has_display():
        print("Compiling, so that the first click need not wait.", flush=True)
        run(PYTHON, "-m", WARM_UP)
    stamp.write_text(wanted)


def _works(*command: object) -> bool:
    try:
        return subprocess.run([str(w) for w in command], capture_output=True).returncode == 0
    except OSError:
        return False


def install_system_packages(packages: list[str]) -> None:
    """On Debian and Ubuntu, install what is missing, or stop and print how to."""
    if not (shutil.which("dpkg-query") and shutil.which("apt-get")):
        return
    installed = _installed_packages()
    # Newer releases have renamed some libraries with the suffix t64.
    missing = [name for name in packages if not {name, f"{name}t64"} & installed]
    if not missing:
        return
    install = ["apt-get", "install", "-y", "--no-install-recommends", *missing]
    is_root = os.geteuid() == 0
    if not is_root and not _works("sudo", "-n", "true"):
        sys.exit(
            "Some system libraries are missing. Install them with this command, then start again:"
            f"\n\n    sudo apt-get update && sudo {shlex.join(install)}\n"
        )
    prefix = [*([] if is_root else ["sudo", "-n"]), "env", "DEBIAN_FRONTEND=noninteractive"]
    print(f"Installing system libraries: {' '.join(missing)}", flush=True)
    # One unreachable source fails the update, yet the install may well succeed.
    subprocess.call([*prefix, "apt-get", "update", "-qq"])
    run(*prefix, *install, "-qq")


def _installed_packages() -> set[str]:
    query = ["dpkg-query", "-W", "-f", "${db:Status-Status} ${Package}\n"]
    lines = subprocess.run(query, capture_output=True, text=True).stdout.splitlines()
    return {line.split()[1] for line in lines if line.startswith("installed ")}
