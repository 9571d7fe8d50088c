# shellcheck shell=bash
# What the slow checks share: they start in the project's root, and have a folder outside it that goes with them.
set -euo pipefail
cd "$(dirname "$0")/.."
project=$PWD
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
unset PYTHONDONTWRITEBYTECODE PYTHONPATH PIERRA_STORE
export OPENBLAS_NUM_THREADS=1
uv=$(command -v uv)
python=$(command -v python)

# environment NAME ARGUMENT...: make a new environment, put it first on PATH, and install the arguments in it.
environment() {
    export VIRTUAL_ENV=$scratch/$1
    shift
    "$uv" venv --quiet --python "$python" "$VIRTUAL_ENV"
    PATH=$VIRTUAL_ENV/bin:$PATH
    (cd "$project" && "$uv" pip install --quiet "$@")
}
