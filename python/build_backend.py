"""Builds the wheel, with the blockstep program inside. It needs Go and the standard library, and so works offline.

pip calls it as a PEP 517 backend, and `make wheel` as a script. GOOS and GOARCH choose the platform.
"""

from __future__ import annotations

import base64
import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
import zipfile
from pathlib import Path
from typing import NoReturn

_HERE = Path(__file__).resolve().parent
_MODULE = _HERE.parent

# The program is static, so any C library will do. Go 1.26 needs macOS 12.
_PLATFORMS = {
    "linux/amd64": ["manylinux2014_x86_64", "musllinux_1_1_x86_64"],
    "linux/arm64": ["manylinux2014_aarch64", "musllinux_1_1_aarch64"],
    "darwin/amd64": ["macosx_12_0_x86_64"],
    "darwin/arm64": ["macosx_12_0_arm64"],
    "windows/amd64": ["win_amd64"],
    "windows/arm64": ["win_arm64"],
}


class UnsupportedOperation(Exception):
    """PEP 517's way to say that there is no source distribution."""


def build_sdist(sdist_directory: str, config_settings: object = None) -> NoReturn:
    raise UnsupportedOperation("the source is the whole repository: install from git, or build a wheel")


def build_wheel(wheel_directory: str, config_settings: object = None, metadata_directory: object = None) -> str:
    project = tomllib.loads((_HERE / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    system, architecture = _go("env", "GOOS", "GOARCH").split()
    platforms = _PLATFORMS.get(f"{system}/{architecture}")
    if not platforms:
        raise SystemExit(f"there is no wheel for {system}/{architecture}, only for {', '.join(_PLATFORMS)}")
    stem = f"{project['name']}-{project['version']}"
    info = f"{stem}.dist-info"

    sources = (path for path in (_HERE / "blockstep").iterdir() if path.suffix in (".py", ".pyi", ".typed"))
    files = {f"blockstep/{path.name}": path.read_bytes() for path in sorted(sources)}
    program = "blockstep/bin/blockstep" + (".exe" if system == "windows" else "")
    files[program] = _build_program()
    files[f"{info}/LICENSE"] = (_MODULE / "LICENSE").read_bytes()
    files[f"{info}/METADATA"] = _lines(
        "Metadata-Version: 2.1", f"Name: {project['name']}", f"Version: {project['version']}",
        f"Summary: {project['description']}", f"License: {project['license']['text']}",
        f"Requires-Python: {project['requires-python']}",
        *(f"Requires-Dist: {requirement}" for requirement in project["dependencies"]))
    files[f"{info}/WHEEL"] = _lines(
        "Wheel-Version: 1.0", "Generator: blockstep", "Root-Is-Purelib: false",
        *(f"Tag: py3-none-{platform}" for platform in platforms))
    files[f"{info}/entry_points.txt"] = _lines(
        "[console_scripts]", *(f"{name} = {target}" for name, target in project["scripts"].items()))
    files[f"{info}/RECORD"] = _lines(
        *(f"{name},sha256={_digest(content)},{len(content)}" for name, content in files.items()), f"{info}/RECORD,,")

    wheel = Path(wheel_directory, f"{stem}-py3-none-{'.'.join(platforms)}.whl")
    wheel.parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(wheel, "w") as archive:
        for name, content in files.items():
            entry = zipfile.ZipInfo(name)
            entry.create_system, entry.external_attr = 3, (0o100755 if name == program else 0o100644) << 16  # Unix
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return wheel.name


def _build_program() -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, "blockstep")
        _go("build", "-ldflags", "-s -w", "-o", str(program), "./cmd/blockstep")
        return program.read_bytes()


def _go(*arguments: str) -> str:
    if not shutil.which("go"):
        raise SystemExit("building blockstep needs Go on the PATH: install it, or install a wheel")
    if not (_MODULE / "go.mod").exists():
        raise SystemExit("building blockstep needs the whole repository, and not its python folder alone")
    return subprocess.run(["go", *arguments], cwd=_MODULE, env={**os.environ, "CGO_ENABLED": "0"}, check=True,
                          stdout=subprocess.PIPE, text=True).stdout


def _lines(*lines: str) -> bytes:
    return "".join(f"{line}\n" for line in lines).encode()


def _digest(content: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=").decode()


if __name__ == "__main__":
    print(os.path.join(sys.argv[1], build_wheel(sys.argv[1])))
