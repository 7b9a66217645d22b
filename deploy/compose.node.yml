# One real node. From the project's root:
#
#   SHARE=~/Music PEERD_JOIN=friend.example:7400 PEERD_ADVERTISE=me.example:7400 \
#     docker compose -f deploy/compose.node.yml up -d
#
# The share must be readable by user 10001. Other peers cannot dial the container's own address,
# so PEERD_ADVERTISE names the host's.

services:
  peerd:
    image: peerd
    build:
      context: ..
      dockerfile: deploy/Dockerfile
      args: [BASE_IMAGE]
    command: [run, --share=/share, --downloads=/downloads, "--api=0.0.0.0:7401"]
    environment: [PEERD_JOIN, PEERD_ADVERTISE, PEERD_NETWORK, PEERD_NETWORK_SECRET, PEERD_SCHEME, PEERD_MEDIATOR, PEERD_CLUSTER]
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
