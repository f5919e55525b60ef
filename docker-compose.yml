# The paper's demo. For any other scenario or a testbed, `satcts compose` writes a file like it.
x-common: &common
  image: ${SATCTS_IMAGE:-satcts:local}
  environment:
    SATCTS_TOKEN: ${SATCTS_TOKEN:-}
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-station: &station
  <<: *common
  pull_policy: never # The controller's service builds the image.
  entrypoint:
    - satcts
    - station
    - --controller=http://controller:8000
    - &scenario "--scenario=/etc/satcts/${SATCTS_SCENARIO:-examples/city.toml}"

services:
  controller:
    <<: *common
    build:
      context: .
      args:
        BASE_IMAGE: ${SATCTS_BASE_IMAGE:-python:3.12-slim}
    pull_policy: build
    # It listens on the stack's own network; only this machine's loopback is published.
    command:
      - serve
      - --host=0.0.0.0
      - --allow-no-token
      - --allow-host=controller
      # Each scenario keeps its own state, as their rates and beams may differ.
      - "--state=/state/${SATCTS_SCENARIO:-}"
      - *scenario
    ports:
      - "127.0.0.1:${SATCTS_PORT:-8000}:8000"
    volumes:
      - state:/state
    healthcheck:
      test: [CMD, python, -Ic, "import urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:8000/healthz', timeout=3)"]
      interval: 10s
      timeout: 5s
      start_period: 60s
  bs1:
    <<: *station
    command: --id bs1 --pace-ms 20
  bs2:
    <<: *station
    command: --id bs2 --pace-ms 20
  bs3:
    <<: *station
    command: --id bs3 --pace-ms 20

volumes:
  state:
