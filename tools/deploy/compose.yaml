# Two replicas of the gateway, which share their tracks through Redis. Edit serve.yaml, and then:
#   R2B2_REDIS_PASSWORD=... docker compose --file tools/deploy/compose.yaml up --build
# Your load balancer may send any request to either. The metrics, on port 8002, are not published.
x-gateway: &gateway
  image: r2b2
  command: [/etc/r2b2/serve.yaml, --state, "redis://redis:6379/0", --drain, "10"]
  environment:
    R2B2_TOKEN: ${R2B2_TOKEN:-}
    R2B2_UPSTREAM_TOKEN: ${R2B2_UPSTREAM_TOKEN:-}
    R2B2_REDIS_PASSWORD: ${R2B2_REDIS_PASSWORD:?choose a password for Redis}
  # The folder of serve.yaml, so that a kit beside it is found too.
  volumes: [".:/etc/r2b2:ro"]
  # By this name, serve.yaml can reach a model server on the host.
  extra_hosts: ["host.docker.internal:host-gateway"]
  networks: [default, tracks]
  depends_on: [redis]
  restart: unless-stopped
  stop_grace_period: 45s
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  gateway-1:
    <<: *gateway
    build:
      context: ../..
      dockerfile: tools/deploy/Containerfile
    ports: ["127.0.0.1:8000:8000", "127.0.0.1:8001:8001"]

  gateway-2:
    <<: *gateway
    # It runs the image that gateway-1 builds.
    pull_policy: never
    depends_on: [redis, gateway-1]
    ports: ["127.0.0.1:8010:8000", "127.0.0.1:8011:8001"]

  redis:
    image: docker.io/library/redis:7
    # The gateways cap the tracks, at 480 MiB by default. They also refill a Redis that restarts
    # empty, so it writes no user's image to a disk.
    command:
      [redis-server, --save, "", --maxmemory, 1gb, --requirepass, "${R2B2_REDIS_PASSWORD}"]
    networks: [tracks]
    restart: unless-stopped

networks:
  tracks:
    internal: true
