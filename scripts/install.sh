#!/bin/sh
# For `make install`: the pinned versions if they have wheels here, else any that do.
# Building Numba or SciPy from source needs tools that few machines have, so it is never tried.
python=$1
log=$(dirname "$python")/../install.log

install() {
    "$python" -m pip install --disable-pip-version-check --only-binary=:all: "$@" -e . >>"$log" 2>&1
}

: >"$log"
echo "Installing satcts and its libraries…"
install -c constraints.txt && exit
echo "The pinned versions are not to be had here; looking for others."
install && exit

here=$("$python" -c 'import platform as p; print("Python", p.python_version(), "on", p.machine())')
echo "satcts: pip found no set of wheels for $here (.venv/install.log says why); if you are online," \
    "run: rm -rf .venv && make demo PYTHON=python3.12, or use: docker compose up" >&2
exit 1
