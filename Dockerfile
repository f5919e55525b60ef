ARG BASE_IMAGE=python:3.12-slim

# Depends on no source file, so a change to one installs nothing anew.
FROM ${BASE_IMAGE} AS libraries
WORKDIR /src
COPY wheels wheels
COPY scripts/image_libraries.sh pyproject.toml constraints.txt ./
RUN sh image_libraries.sh

FROM libraries AS package
COPY . .
# A clone made under a strict umask has files that only their owner can read.
RUN /opt/build/bin/hatchling build -t wheel \
    && /opt/build/bin/pip --python /opt/satcts/bin/python install --no-index --no-deps --prefix /out/opt/satcts dist/*.whl \
    && install -D -m 644 examples/city.toml /out/etc/satcts/scenario.toml \
    && install -D scripts/with_packages.sh /out/opt/satcts/bin/with-packages \
    && cp constraints.txt /out/opt/satcts/ \
    && cp -r examples /out/etc/satcts/ \
    && chmod -R a+rX /out

FROM ${BASE_IMAGE}
# A container may run as the owner of the files that it is given.
RUN useradd --uid 10001 --create-home satcts && chmod 755 /home/satcts \
    && install -d -o satcts -m 777 /state /packages /var/cache/satcts
COPY --from=libraries /opt/satcts /opt/satcts
COPY --from=package /out /
ENV PATH=/opt/satcts/bin:$PATH NUMBA_CACHE_DIR=/var/cache/satcts
USER satcts
WORKDIR /home/satcts
RUN python -m satcts._precompile && chmod -R a+rwX /var/cache/satcts
EXPOSE 8000
ENTRYPOINT ["satcts"]
CMD ["--help"]
