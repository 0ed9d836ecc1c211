#!/usr/bin/env bash
# Makes .venv and installs this checkout in it, with the extras given: scripts/setup.sh dev,ray
# It does nothing if that was already done for this pyproject.toml. PYTHON names the interpreter to use.
set -euo pipefail
cd "$(dirname "$0")/.."

extras=${1:-}
stamp=.venv/installed-${extras:-plain}
if cmp -s pyproject.toml "$stamp"; then
    exit 0
fi

if ! .venv/bin/python -m pip --version >/dev/null 2>&1; then
    for python in ${PYTHON:+"$PYTHON"} python3 python3.13 python3.12 python3.11 ""; do
        if [ -z "$python" ]; then
            echo "hybrid-umss needs Python 3.11 or newer; install it, or set PYTHON to its path" >&2
            exit 2
        fi
        "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && break
    done
    "$python" -m venv .venv
fi
echo "Installing into .venv. The first time takes a few minutes, most of them for PyTorch." >&2
.venv/bin/python -m pip install --quiet --disable-pip-version-check --editable ".${extras:+[$extras]}"
cp pyproject.toml "$stamp"
