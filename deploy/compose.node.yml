# One real node. From the project's root:
#
#   SHARE=~/Music PEERD_ADVERTISE=me.example:7400 docker compose -f deploy/compose.node.yml up -d
#
# That founds a network that is joined by invitation. To join one, add PEERD_INVITE=LINK; or PEERD_JOIN,
# with PEERD_NETWORK_SECRET or PEERD_OPEN=true.
#
# The share must be readable by user 10001. Other peers cannot dial the container's own address,
# so PEERD_ADVERTISE names the host's. Port mapping and LAN discovery need `network_mode: host` in place of
# `ports`, and then `--api=127.0.0.1:7401`: no multicast leaves Docker's own network.

services:
  peerd:
    image: peerd
    build:
      context: ..
      dockerfile: deploy/Dockerfile
      args: [BASE_IMAGE]
    command: [run, --share=/share, --downloads=/downloads, "--api=0.0.0.0:7401"]
    # Every setting but the three above. A path in one is a path in the container.
    environment:
      - PEERD_ADVERTISE
      - PEERD_API_HOST
      - PEERD_AUDIT_TOLERANCE
      - PEERD_CLUSTER
      - PEERD_CONFIDENCE_BAR
      - PEERD_CONFIDENCE_FLOOR
      - PEERD_CONFIG
      - PEERD_DAMPING
      - PEERD_DELTA
      - PEERD_DOWNLOAD_LIMIT
      - PEERD_EPSILON
      - PEERD_EXCLUDE
      - PEERD_GRADED_ALPHA
      - PEERD_GRADED_BETA
      - PEERD_HIDE_FOLDERS
      - PEERD_INVITE
      - PEERD_JOIN
      - PEERD_LAN_DISCOVERY
      - PEERD_LISTEN
      - PEERD_LOG_FORMAT
      - PEERD_LOG_LEVEL
      - PEERD_MEDIATOR
      - PEERD_NAME
      - PEERD_NETWORK
      - PEERD_NETWORK_SECRET
      - PEERD_NETWORK_SECRET_FILE
      - PEERD_OPEN
      - PEERD_PARALLEL_DOWNLOADS
      - PEERD_PARALLEL_SCANS
      - PEERD_PORT_MAPPING
      - PEERD_PRESET
      - PEERD_PRETRUST
      - PEERD_PROVIDERS_PER_DOWNLOAD
      - PEERD_PUBLISH_HASHES
      - PEERD_RELAY
      - PEERD_RELAY_LIMIT
      - PEERD_RESHARE
      - PEERD_SCANNER
      - PEERD_SCANNER_MAX_SIZE
      - PEERD_SCANNER_TIMEOUT
      - PEERD_SCHEME
      - PEERD_SHOW_FOLDERS
      - PEERD_STALL_TIMEOUT
      - PEERD_UPLOAD_LIMIT
      - PEERD_UPLOAD_SLOTS
    ports: ["7400:7400", "127.0.0.1:7401:7401"]
    volumes: ["${SHARE:?set SHARE to the folder to share}:/share:ro", "home:/data", "downloads:/downloads"]
    init: true
    restart: unless-stopped
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

volumes:
  home:
  downloads:
