"""Test the built wheel on the oldest and the newest dependencies that it allows.

python -m benchmarks.dependency_range [oldest] [newest] [--python 3.13] [-- PYTEST ARGUMENTS]

It needs uv. Each environment is temporary. "Oldest" pins every direct dependency, those of the
extras too, at its lower bound, and lets theirs be as new as that allows.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).parents[1]
RESOLUTIONS = {"oldest": "lowest-direct", "newest": "highest"}
EXTRAS = ("postgres", "dask", "pandas")
# Between them these use every dependency.
TESTS = [
    *(f"tests/{folder}" for folder in ("cli", "contract", "server", "tables", "workers")),
    *(f"tests/dashboard/test_{name}.py" for name in ("pages", "report")),
    *(f"tests/faults/test_{name}.py" for name in ("formats", "network", "refusals", "stateful")),
]


def uv(*arguments: object) -> str:
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    program = shutil.which("uv", path=search) or sys.exit("This needs uv: pip install uv")
    command = [program, "--quiet", *map(str, arguments)]
    return subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True).stdout


def release(version: str) -> str:
    return re.sub(r"(\.0)+$", "", version)


def check(end: str, wheel: Path, python: str, tests: list[str], folder: Path) -> bool:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    optional = project["optional-dependencies"]
    direct = [*project["dependencies"], *(each for extra in EXTRAS for each in optional[extra])]
    tools = [each for each in optional["test"] if not each.startswith(project["name"])]
    environment, wanted, pins = folder / end, folder / "wanted.txt", folder / f"{end}.txt"
    uv("venv", "--python", python, environment)
    target = ("--python", environment, "--only-binary", ":all:")
    wanted.write_text("\n".join(direct))
    pins.write_text(uv("pip", "compile", *target, "--resolution", RESOLUTIONS[end], wanted))
    uv("pip", "install", *target, "--constraint", pins, f"{wheel}[{','.join(EXTRAS)}]", *tools)

    installed = dict(re.findall(r"^(\S+)==(\S+)", uv("pip", "freeze", *target[:2]), re.MULTILINE))
    bounds = dict(re.match(r"([\w-]+).*?>=([\d.]+)", each).groups() for each in direct)
    print(f"{end}:", ", ".join(f"{name} {installed[name]}" for name in bounds), flush=True)
    untried = [name for name in bounds if release(installed[name]) != release(bounds[name])]
    if end == "oldest" and untried:
        print(f"These cannot be installed at their lower bounds: {', '.join(untried)}", flush=True)

    programs = environment / ("Scripts" if os.name == "nt" else "bin")
    settings = os.environ | {"PATH": os.pathsep.join([str(programs), os.environ.get("PATH", "")])}
    # Without stored bytecode, each of the tests' processes would compile its libraries anew.
    settings |= {"PYTHONPATH": "", "PYTHONDONTWRITEBYTECODE": ""}
    command = [programs / "python", "-m", "pytest", "-q", "-p", "no:cacheprovider", *tests]
    passed = subprocess.run(command, cwd=ROOT, env=settings).returncode == 0
    return passed and not (end == "oldest" and untried)


def main() -> None:
    given = sys.argv[1:]
    split = given.index("--") if "--" in given else len(given)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ends", nargs="*", help="oldest, newest, or by default both")
    parser.add_argument("--python", default=sys.executable, help="old wheels need an old Python")
    arguments = parser.parse_args(given[:split])
    if unknown := set(arguments.ends) - set(RESOLUTIONS):
        parser.error(f"unknown end {unknown.pop()!r}")
    with TemporaryDirectory() as name:
        uv("build", "--wheel", "--out-dir", name)
        (wheel,) = Path(name).glob("*.whl")
        failed = [
            end
            for end in arguments.ends or RESOLUTIONS
            if not check(end, wheel, arguments.python, given[split + 1 :] or TESTS, Path(name))
        ]
    sys.exit(f"FAILED: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
