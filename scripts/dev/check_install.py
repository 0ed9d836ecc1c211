"""Install the product in a new environment outside the checkout, and run `fit` and the studio there.

`wheel` builds the working tree. `git` installs the last commit, as `pip install git+file://...` does.

python scripts/dev/check_install.py wheel git
"""

import argparse
import importlib.metadata
import os
import re
import shutil
import subprocess
import sys
import tempfile
import urllib.parse
import urllib.request
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
HEAVY = re.compile(r"(torch|torchaudio|triton|nvidia[-_].*|cuda[-_].*)")


def run(*command: object, cwd: Path) -> str:
    clean = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    return subprocess.check_output(list(map(str, command)), cwd=cwd, env=clean, text=True).strip()


def lend_torch(shelf: Path, packages: Path) -> None:
    """Link this environment's PyTorch, and nothing else, so that an undeclared dependency shows."""
    shelf.mkdir()
    for package in importlib.metadata.distributions():
        if HEAVY.fullmatch(package.name):
            for name in {file.parts[0] for file in package.files or []} - {"..", "__pycache__"}:
                if not (shelf / name).exists():
                    (shelf / name).symlink_to(str(package.locate_file(name)))
    (packages / "borrowed.pth").write_text(f"{shelf}\n")


def check_files(installed: Path) -> None:
    tracked = run("git", "ls-files", cwd=ROOT / "hybrid_umss").splitlines()
    if missing := [name for name in tracked if not (installed / name).exists()]:
        sys.exit(f"not installed: {', '.join(missing)}; add them to package-data in pyproject.toml")


def check_studio(program: Path, work: Path) -> None:
    """Check that the studio serves its page, and each file that the page names."""
    fetch = urllib.request.build_opener(
        urllib.request.ProxyHandler({}), urllib.request.HTTPCookieProcessor()
    ).open
    command = [program, "studio", "duet", "--no-browser"]
    with subprocess.Popen(command, cwd=work, stderr=subprocess.PIPE, text=True) as studio:
        try:
            assert studio.stderr is not None
            found = re.search(r"http://127\.0\.0\.1\S+", line := studio.stderr.readline())
            if found is None:
                studio.terminate()
                sys.exit(f"the studio did not start: {line}{studio.stderr.read()}")
            page = fetch(found[0], timeout=60).read().decode()
            assets = re.findall(r'(?:src|href)="([^":#]+\.(?:js|css|svg))"', page)
            if not assets or not all(
                fetch(urllib.parse.urljoin(found[0], a), timeout=60).read() for a in assets
            ):
                sys.exit("the studio's page lacks its files")
        finally:
            studio.terminate()
            studio.communicate()


def check(kind: str, work: Path, borrow_torch: bool) -> None:
    source: object = f"git+{ROOT.as_uri()}"
    if kind == "wheel":
        run(sys.executable, "-m", "build", "--outdir", work / "dist", ROOT, cwd=work)
        [source] = (work / "dist").glob("*.whl")
    venv.create(work / "env", with_pip=True)
    python, program = work / "env/bin/python", work / "env/bin/hybrid-umss"
    packages = Path(run(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))", cwd=work))
    if borrow_torch:
        lend_torch(work / "borrowed", packages)
    flags = "--quiet", "--no-compile", "--disable-pip-version-check"
    run(python, "-m", "pip", "install", *flags, source, cwd=work)
    check_files(packages / "hybrid_umss")
    for name in ("duet.flac", "violin.flac"):
        shutil.copy(ROOT / "examples" / name, work)
    run(program, "fit", "duet.flac", "--query", "violin.flac", "--to", 3, "--quiet", cwd=work)
    if not (work / "duet/stems/violin.wav").exists():
        sys.exit("fit wrote no stem")
    check_studio(program, work)
    print(f"{kind}: {run(program, '--version', cwd=work)} installs, fits and serves the studio")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="+", choices=["wheel", "git"])
    parser.add_argument(
        "--borrow-torch", action="store_true", help="use this environment's, which saves 6 GB"
    )
    args = parser.parse_args()
    for kind in args.kinds:
        with tempfile.TemporaryDirectory() as work:
            check(kind, Path(work), args.borrow_torch)


if __name__ == "__main__":
    main()
