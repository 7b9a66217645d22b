# A testbed of 100 peers, one daemon in each container. Watch it at http://127.0.0.1:7401.
#
#   docker compose up
#   docker compose up --scale honest=19 --scale polluter=5
#   PEERD_SCHEME=random docker compose up
#   TESTBED_SCANNERS=0.2 TESTBED_NOTICE=0.05 docker compose up
#   docker compose --profile mediator up
#
# All containers share the observer's network namespace, each peer on a port of its own. With an
# address for each, a stock host's neighbour table would overflow; see deploy/compose.addresses.yml.

x-container: &container
  image: peerd-testbed
  init: true
  restart: on-failure
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-guest: &guest
  <<: *container
  pull_policy: never  # only the observer builds the image, so that builds cannot race
  depends_on: [observer]
  network_mode: service:observer

x-peer: &peer
  <<: *guest
  depends_on:
    observer: {condition: service_started}
    gateway: {condition: service_healthy}  # starting a hundred containers would keep its page waiting
  # Replicas share this volume. Each locks a seat in it, which holds its key.
  volumes: ["peers:/data"]
  entrypoint: [python, -m, peerd.lab.live, play, --data=/data, --link=/tmp/home]
  environment:
    PEERD_HOME: /tmp/home
    PEERD_SCHEME: null
    # These make a peer smaller: no docstrings or column numbers, no public authorities, which it never
    # uses, and a heap that gives freed buffers back.
    PYTHONOPTIMIZE: 2
    PYTHONNODEBUGRANGES: 1
    SSL_CERT_FILE: /dev/null
    MALLOC_ARENA_MAX: 1
    MALLOC_MMAP_THRESHOLD_: 131072
  # A hundred checks would take most of a core, and the page shows who is running.
  healthcheck: {disable: true}

services:
  # Gives the peers their work, and knows their true roles. It is not a peer.
  observer:
    <<: *container
    build:
      context: .
      dockerfile: deploy/Dockerfile
      args: [BASE_IMAGE]
    entrypoint: [python, -m, peerd.lab.live, conduct]
    command: ["--mediator=127.0.0.1:7410"]
    environment: [PEERD_SCHEME, TESTBED_SCANNERS, TESTBED_NOTICE, TESTBED_MEMORY]
    ports: ["127.0.0.1:7401:7401"]
    healthcheck:
      test: [CMD, python, -c, "import socket; socket.create_connection(('127.0.0.1', 7402))"]

  # The honest peer whose page and API are published. `docker compose exec gateway peerd ui` unlocks it.
  gateway:
    <<: *peer
    depends_on: [observer]
    environment: {PEERD_HOME: /tmp/home, PEERD_SCHEME: null}
    healthcheck: {test: [CMD, test, -e, /tmp/home/api.json], interval: 5s, timeout: 60s, start_period: 5m}
    command: [--role=honest, --seat=0, "--api=0.0.0.0:7401"]

  honest:
    <<: *peer
    command: [--role=honest]
    deploy: {replicas: 69}

  polluter:
    <<: *peer
    command: [--role=polluter]
    deploy: {replicas: 14}

  colluder:
    <<: *peer
    command: [--role=colluder]
    deploy: {replicas: 10}

  camouflager:
    <<: *peer
    command: [--role=camouflager]
    deploy: {replicas: 6}

  mediator:
    <<: *guest
    profiles: [mediator]
    volumes: ["mediator:/data"]
    entrypoint: [peerd-mediator]
    command: [run, --network=testbed, "--listen=127.0.0.1:7410", --log-format=text]

volumes:
  peers:
  mediator:
