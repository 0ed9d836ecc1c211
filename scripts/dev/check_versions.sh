#!/usr/bin/env bash
# Runs tests with the newest or the oldest versions that pyproject.toml allows, in an environment that is then
# removed. Further arguments go to pytest. PYTHON names the interpreter to use.
#
#   scripts/dev/check_versions.sh newest tests/io   # the newest Python, from conda-forge; needs micromamba
#   scripts/dev/check_versions.sh oldest            # Python 3.11, and each dependency at its floor
set -euo pipefail
cd "$(dirname "$0")/../.."

which=${1:-}
if [ "$which" != newest ] && [ "$which" != oldest ]; then
    echo "usage: $0 newest|oldest [arguments of pytest]" >&2
    exit 2
fi
shift
if [ "$which" = newest ] && [ -z "${PYTHON:-}" ] && ! command -v micromamba >/dev/null; then
    echo "the newest Python comes from conda-forge; install micromamba, or set PYTHON to its path" >&2
    exit 2
fi

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
python3 -m venv "$work/tools"
"$work/tools/bin/pip" install --quiet --disable-pip-version-check uv
uv=$work/tools/bin/uv

# Writes the versions of the package's own dependencies for an interpreter, from wheels alone.
resolve() {
    "$uv" pip compile --quiet --only-binary :all: --python "$@" pyproject.toml >"$work/versions.txt"
}

from_conda_forge() {
    rm -rf "$work/python"
    micromamba create --quiet --yes --prefix "$work/python" --override-channels --channel conda-forge "$1"
}

python=${PYTHON:-python3.11}
if [ "$which" = oldest ]; then
    resolve "$python" --resolution lowest-direct
elif [ -n "${PYTHON:-}" ]; then
    resolve "$python"
else
    python=$work/python/bin/python
    from_conda_forge python
    if ! resolve "$python"; then # PyTorch's wheels come some weeks after a new Python
        echo "A dependency has no wheel for $("$python" --version) yet, so the release before it is tested." >&2
        from_conda_forge "python<$("$python" -c 'import sys; print("%d.%d" % sys.version_info[:2])').0a0"
        resolve "$python"
    fi
fi

"$uv" venv --quiet --python "$python" "$work/env"
"$uv" pip install --quiet --python "$work/env" --constraints "$work/versions.txt" --editable '.[dev]'
echo "$("$python" --version), $(grep -E '^(av|music21|numpy|soundfile|torch)==' "$work/versions.txt" | xargs)"
PATH=$work/env/bin:$PATH python -m pytest "$@"
