#!/bin/sh
# For the Dockerfile: installs the libraries into /opt/satcts, and the build tools apart from them.
set -eu
umask 022

# With wheels in wheels/, the build needs no network.
if ls wheels/*.whl >/dev/null 2>&1; then export PIP_NO_INDEX=1 PIP_FIND_LINKS=wheels; fi
export PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1

python3 -m venv /opt/build
python3 -m venv --without-pip /opt/satcts
/opt/build/bin/pip install hatchling
python3 -c 'import tomllib
project = tomllib.load(open("pyproject.toml", "rb"))["project"]
print(*project["dependencies"], *project["optional-dependencies"]["edgeric"], sep="\n")' >libraries.txt
/opt/build/bin/pip --python /opt/satcts/bin/python install --no-compile -c constraints.txt -r libraries.txt

cd /opt/satcts/lib/python*/site-packages
find . -type d -name tests -prune -exec rm -r {} +
find . -type f \( -name '*.c' -o -name '*.h' -o -name '*.pyx' -o -name '*.pxd' \) -delete
find . -name '*.pyi' ! -name __init__.pyi -delete
# Each of these has a twin in Python.
find fontTools -name '*.so' -delete
# The page needs Plotly's script alone.
find plotly -type f ! -name plotly.min.js -delete
touch plotly/__init__.py
# Bytecode for what a controller and a station load, which an unprivileged user could not write.
/opt/satcts/bin/python -c 'import fastapi, fastapi_offline, httptools, msgspec, numba, prometheus_client, uvloop
import rich.progress, rich.table, uvicorn, websockets.client, websockets.server
numba.njit(lambda: 0)()'
