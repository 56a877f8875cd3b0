#!/usr/bin/env bash
# Installs a wheel, and the committed tree through git, and runs the demo from each outside the checkout.
# Both borrow their dependencies from .venv.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
python=$checkout/.venv/bin/python
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
unset MLFLOW_TRACKING_URI

"$python" -m build --no-isolation --outdir dist "$checkout" >build.log 2>&1 || { cat build.log; exit 1; }
check() {
  mkdir "$1" && cd "$1"
  "$python" -m pip install --quiet --no-deps --no-build-isolation --target site "$2"
  export PYTHONPATH=$PWD/site BCIBENCH_CACHE=$PWD/cache
  "$python" -c 'import pathlib; from bcibench.config.groups import find_shipped_folder
assert find_shipped_folder("conf").is_relative_to(pathlib.Path.cwd())'
  site/bin/bcibench reproduce | grep physionet_global
  site/bin/bcibench run -m experiment=demo seed=0 | grep -A1 -- ----
}
(check wheel "$scratch"/dist/*.whl) &
wheel=$!
(check git "git+file://$checkout")
wait $wheel
