#!/usr/bin/env bash
# Installs into .venv and runs the tests. Arguments go to pytest; with `-n 0` it uses one process.
# Tests that need FluidSynth, a SoundFont or Chromium are skipped without them; .ci/run installs those.
set -euo pipefail
cd "$(dirname "$0")/.."

scripts/setup.sh dev
scripts/setup.sh ray 2>/dev/null ||
    echo "Ray could not be installed for $(.venv/bin/python --version), so the tests of a cluster are skipped." >&2
# Two processes share the files. Their idle threads sleep, or each would slow the other down.
OMP_WAIT_POLICY=PASSIVE PATH=$PWD/.venv/bin:$PATH exec python -m pytest -n 2 --dist loadfile "$@"
