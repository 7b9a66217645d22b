# The testbed with an address for each peer. Every peer then needs a neighbour entry for every other,
# and a stock host has 1,024 for all containers together. So first, on the host:
#
#   sudo sysctl net.ipv4.neigh.default.gc_thresh2=16384 net.ipv4.neigh.default.gc_thresh3=32768
#   docker compose -f deploy/compose.addresses.yml up

x-container: &container
  image: peerd-testbed
  init: true
  restart: on-failure
  cap_drop: [ALL]

x-peer: &peer
  <<: *container
  pull_policy: never
  depends_on:
    observer: {condition: service_started}
    gateway: {condition: service_healthy}  # starting a hundred containers would keep its page waiting
  volumes: ["peers:/data"]
  entrypoint: [python, -m, peerd.lab.live, play, --data=/data, --link=/tmp/home, "--conductor=observer:7402", "--listen=0.0.0.0:7400"]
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
  observer:
    <<: *container
    build: {context: .., dockerfile: deploy/Dockerfile, args: [BASE_IMAGE]}
    entrypoint: [python, -m, peerd.lab.live, conduct]
    command: ["--listen=0.0.0.0:7402"]
    environment: [PEERD_SCHEME, TESTBED_SCANNERS, TESTBED_NOTICE, TESTBED_MEMORY]
    healthcheck: {disable: true}
  gateway:
    <<: *peer
    depends_on: [observer]
    environment: {PEERD_HOME: /tmp/home, PEERD_SCHEME: null}
    healthcheck: {test: [CMD, test, -e, /tmp/home/api.json], interval: 5s, timeout: 60s, start_period: 5m}
    command: [--role=honest, --seat=0, "--api=0.0.0.0:7401"]
    ports: ["127.0.0.1:7401:7401"]
  honest: {<<: *peer, command: [--role=honest], deploy: {replicas: 69}}
  polluter: {<<: *peer, command: [--role=polluter], deploy: {replicas: 14}}
  colluder: {<<: *peer, command: [--role=colluder], deploy: {replicas: 10}}
  camouflager: {<<: *peer, command: [--role=camouflager], deploy: {replicas: 6}}

volumes:
  peers:
