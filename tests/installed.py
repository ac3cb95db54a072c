"""Installs Plant Twin in a clean environment outside the checkout, and uses it as someone who cannot write there.

    python -m tests.installed wheel    from the files that the Dockerfile copies, with the locked dependencies
    python -m tests.installed git      the last commit, by pip from a git+file:// URL, with the newest dependencies

As root it runs the commands as nobody. It is no part of the suite, for it downloads and compiles for some minutes.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from tests.servers import Program, eventually

ROOT = Path(__file__).resolve().parent.parent
UV = Path(sys.prefix, "bin/uv")
NOBODY = {"user": 65_534, "group": 65_534, "extra_groups": []} if os.geteuid() == 0 else {}


def python_for_all():
    """Root's own may lie in a home that nobody else can enter."""
    probe = "import sys; sys.exit(sys.version_info < (3, 11))"
    for python in (Path(sys.executable).resolve(), "/usr/bin/python3"):
        with suppress(OSError, subprocess.CalledProcessError):
            subprocess.run([python, "-c", probe], check=True, cwd="/", **NOBODY)
            return python
    sys.exit("There is no Python 3.11 or newer that every user may run. Install the system's python3.")


def from_wheel(folder, python):
    (source := folder / "source").mkdir()
    for name in re.findall(r"^!([^/\n]+)$", (ROOT / ".dockerignore").read_text(), re.MULTILINE):
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
        else:
            shutil.copy(ROOT / name, source)
    subprocess.run([UV, "build", "--quiet", "--wheel", "--out-dir", folder, source], check=True)
    options = ["--link-mode", "copy", "--compile-bytecode", "--constraint", source / "requirements.lock"]
    subprocess.run([UV, "pip", "install", "--quiet", "--python", python, *options, *folder.glob("*.whl")], check=True)
    shutil.rmtree(source)


def from_git(folder, python):
    pip = [sys.executable, "-m", "pip", "--python", python]
    subprocess.run([*pip, "install", "--quiet", f"git+{ROOT.as_uri()}"], check=True, cwd=folder)


class User:
    """With no home, and one folder to write in."""

    def __init__(self, installation, work):
        work.mkdir()
        if NOBODY:
            os.chown(work, NOBODY["user"], NOBODY["group"])
        environment = {"PATH": f"{installation}/bin:/usr/bin:/bin", "HOME": "/nonexistent", "TMPDIR": str(work)}
        self.options = {"cwd": work, "env": environment, "text": True, **NOBODY}

    def twin(self, *arguments):
        done = subprocess.run(["twin", *arguments], capture_output=True, timeout=900, **self.options)
        assert (done.returncode, done.stderr) == (0, ""), done.stderr


def init_and_replay(user, work):
    for example, part in {"zurich": [], "bsm1": ["--until", "2026-05-06"]}.items():
        user.twin("init", example, "--example", example)
        user.twin("replay", f"{example}/plant.toml", f"{example}/archive.csv", "--out", f"{example}/out", *part)
        assert ",ok," in (work / example / "out/estimates.csv").read_text(encoding="utf-8")
        assert "</html>" in (work / example / "out/report.html").read_text(encoding="utf-8")
    assert list(work.glob("plant-twin-*/numba/**/*.nbc")), "the compiled model was not kept"


def demo(user, work):
    service = Program(work)

    def estimates(plant):
        assert process.poll() is None, "the demo has ended"
        with suppress(OSError):
            found = json.loads(service.get(f"{plant}/api/v1/status")[1])["estimates"]
            return [estimate for estimate in found if estimate["status"] == "ok"]
        return []

    with subprocess.Popen(["twin", "demo", "--port", str(service.port)], **user.options) as process:
        try:
            eventually(lambda: estimates("") and estimates("/plants/bsm1"), 600)
            files = re.findall(r'(?:src|href)="([^"#:]+\.(?:js|css))"', service.get("/")[1])
            assert {service.get(f"/{name}")[0] for name in files} == {200}
        finally:
            process.terminate()
    assert process.returncode == 0


def main(way):
    os.umask(0o022)
    with tempfile.TemporaryDirectory(prefix="plant-twin-installed-") as name:
        (folder := Path(name)).chmod(0o755)
        installation, work = folder / "installation", folder / "work"
        subprocess.run([UV, "venv", "--quiet", "--python", python_for_all(), installation], check=True, cwd=folder)
        {"wheel": from_wheel, "git": from_git}[way](folder, installation / "bin/python")
        subprocess.run(["chmod", "-R", "a-w", installation], check=True)
        user = User(installation, work)
        assert subprocess.run(["test", "-w", installation / "lib"], **user.options).returncode == 1
        init_and_replay(user, work)
        demo(user, work)
    print(f"Installed from {way}, twin init, twin replay and twin demo work for a user who cannot write there.")


if __name__ == "__main__":
    main(sys.argv[1]) if sys.argv[1:] in (["wheel"], ["git"]) else sys.exit(__doc__)
