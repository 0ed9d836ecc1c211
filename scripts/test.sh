#!/usr/bin/env bash
# Installs into .venv and runs the tests. Arguments go to pytest.
# Tests that need FluidSynth, a SoundFont or Chromium are skipped without them; .ci/run installs those.
set -euo pipefail
cd "$(dirname "$0")/.."

scripts/setup.sh dev
scripts/setup.sh ray 2>/dev/null ||
    echo "Ray could not be installed for $(.venv/bin/python --version), so the tests of a cluster are skipped." >&2
PATH=$PWD/.venv/bin:$PATH exec python -m pytest "$@"
