ARG BASE_IMAGE=python:3.12-slim

FROM ${BASE_IMAGE} AS build
RUN python3 -m venv /opt/satcts
WORKDIR /src
COPY . .
# With wheels in wheels/, the build needs no network.
RUN if ls wheels/*.whl >/dev/null 2>&1; then export PIP_NO_INDEX=1 PIP_FIND_LINKS=wheels; fi \
    && /opt/satcts/bin/pip install --no-cache-dir --disable-pip-version-check -c constraints.txt .

FROM ${BASE_IMAGE}
COPY --from=build /opt/satcts /opt/satcts
COPY examples/city.toml /etc/satcts/scenario.toml
ENV PATH=/opt/satcts/bin:$PATH NUMBA_CACHE_DIR=/var/cache/satcts
RUN useradd --uid 10001 --create-home satcts && install -d -o satcts /state /var/cache/satcts
USER satcts
WORKDIR /home/satcts
RUN python -m satcts._precompile
EXPOSE 8000
ENTRYPOINT ["satcts"]
CMD ["--help"]
