#!/bin/sh
# For the image: with-packages REQUIREMENTS WORDS… runs satcts with an adapter's own packages.
# They go into /packages, a volume, and are installed again only when their list changes.
set -eu
requirements=$1 venv=/packages/$(id -u)
shift

wanted=$(python -V && cat /opt/satcts/constraints.txt "$requirements")
if [ "$wanted" != "$(cat "$venv/installed" 2>/dev/null)" ]; then
    python -m venv --clear "$venv"
    # It sees the image's libraries behind its own.
    libraries='import site; print(site.getsitepackages()[0])'
    python -Ic "$libraries" >"$("$venv/bin/python" -Ic "$libraries")/satcts.pth"
    (cd "$(dirname "$requirements")" &&
        "$venv/bin/python" -Im pip install --no-cache-dir --disable-pip-version-check -r "$requirements")
    printf '%s\n' "$wanted" >"$venv/installed"
fi
export PATH="$venv/bin:$PATH"
exec python -P -m satcts "$@"
