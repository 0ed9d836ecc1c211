#!/usr/bin/env bash
# Installs into .venv and takes the example duet apart, into demo-result/. Arguments go to `hybrid-umss fit`.
set -euo pipefail
cd "$(dirname "$0")/.."

scripts/setup.sh
.venv/bin/hybrid-umss fit examples/duet.flac \
    --query examples/violin.flac --query examples/clarinet.flac -o demo-result --overwrite "$@"
cat >&2 <<END

Listen and look:  open $PWD/demo-result/report.html in a browser
Edit:             .venv/bin/hybrid-umss studio demo-result
END
