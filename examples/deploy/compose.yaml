# Three peers on one machine. README.md says how to start them.

name: fpnode

x-peer: &peer
  image: fpnode
  pull_policy: never
  command:
    - run
    - --seed=/dns4/peers/tcp/4001
    - --secret=@/run/secrets/cluster
    - --expect=3
    - --listen=/ip4/0.0.0.0/tcp/4001
    # No port is published, so only this file's other services reach the API.
    - --api=0.0.0.0:7070
    - --plain-http
  networks:
    default:
      # One name for all three.
      aliases: [peers]
  secrets: [cluster]
  # A peer exits within 20 s of SIGTERM. Compose's default is 10 s.
  stop_grace_period: 30s
  restart: unless-stopped
  healthcheck:
    test: [CMD, fpnode, ready]
    interval: 2s
    start_period: 1m

services:
  athens:
    <<: *peer
    environment: {FPNODE_NAME: athens}
    volumes: ["athens:/data"]
  berlin:
    <<: *peer
    environment: {FPNODE_NAME: berlin}
    volumes: ["berlin:/data"]
  cairo:
    <<: *peer
    environment: {FPNODE_NAME: cairo}
    volumes: ["cairo:/data"]

volumes:
  athens:
  berlin:
  cairo:

secrets:
  cluster:
    file: private/secret
