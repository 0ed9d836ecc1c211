#!/usr/bin/env bash
# Makes .venv and installs this checkout in it, with the extras given: scripts/setup.sh dev,ray
# It does nothing if that was already done for this pyproject.toml. PYTHON names the interpreter to use.
set -euo pipefail
cd "$(dirname "$0")/.."

extras=${1:-}
missing=false
for extra in plain ${extras//,/ }; do
    cmp -s pyproject.toml ".venv/installed-$extra" || missing=true
done
$missing || exit 0

if ! .venv/bin/python -m pip --version >/dev/null 2>&1; then
    for python in ${PYTHON:+"$PYTHON"} python3 python3.{15..11} ""; do
        if [ -z "$python" ]; then
            echo "hybrid-umss needs Python 3.11 or newer; install it, or set PYTHON to its path" >&2
            exit 2
        fi
        "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && break
    done
    "$python" -m venv .venv
fi
echo "Installing into .venv. The first time takes a few minutes, most of them for PyTorch." >&2
if ! .venv/bin/python -m pip install --quiet --disable-pip-version-check --prefer-binary \
    --editable ".${extras:+[$extras]}"; then
    echo "pip could not install for $(.venv/bin/python --version). If it found no version of a package above," \
        "remove .venv and set PYTHON to an older Python, 3.11 at the least" >&2
    exit 2
fi
for extra in plain ${extras//,/ }; do
    cp pyproject.toml ".venv/installed-$extra"
done
