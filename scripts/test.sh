#!/usr/bin/env bash
# Installs into .venv and runs the tests. Arguments go to pytest.
# Tests that need FluidSynth, a SoundFont or Chromium are skipped without them; .ci/run installs those.
set -euo pipefail
cd "$(dirname "$0")/.."

scripts/setup.sh dev,ray
PATH=$PWD/.venv/bin:$PATH exec python -m pytest "$@"
