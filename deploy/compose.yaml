# A coordinator, five nodes and two delegates. On one host this is a rehearsal: the host has
# every share that is not a user's.
# First, in this folder:
#
#   manyhands ca init --dir state/ca
#   manyhands ca issue --dir state/ca --role coordinator --host coordinator --host localhost --into state/coordinator
#   for i in 1 2 3 4 5; do manyhands ca issue --dir state/ca --role node --into state/node-$i; done
#   for i in 1 2; do manyhands ca issue --dir state/ca --role delegate --into state/delegate-$i; done
#   OWNER=$(id -u):$(id -g) docker compose up
x-server: &server
  build: {context: .., dockerfile: deploy/Dockerfile}
  user: ${OWNER:?the user who owns state/}
  read_only: true
  cap_drop: [ALL]
  restart: unless-stopped
  stop_grace_period: 40s

x-node: &node
  <<: *server
  command: [node, --dir=/data, "--coordinator=coordinator:9443"]

x-delegate: &delegate
  <<: *server
  command: [node, --role=delegate, --dir=/data, "--coordinator=coordinator:9443"]
  # With the two equal, the container has no swap.
  mem_limit: 2g
  memswap_limit: 2g

services:
  coordinator:
    <<: *server
    command: [coordinator, --dir=/data, "--listen=:8443", "--link-listen=:9443", "--metrics-listen=:9090"]
    ports: ["127.0.0.1:8443:8443", "127.0.0.1:9090:9090"]
    volumes: ["./state/coordinator:/data"]
  node-1: {<<: *node, volumes: ["./state/node-1:/data"]}
  node-2: {<<: *node, volumes: ["./state/node-2:/data"]}
  node-3: {<<: *node, volumes: ["./state/node-3:/data"]}
  node-4: {<<: *node, volumes: ["./state/node-4:/data"]}
  node-5: {<<: *node, volumes: ["./state/node-5:/data"]}
  delegate-1: {<<: *delegate, volumes: ["./state/delegate-1:/data"]}
  delegate-2: {<<: *delegate, volumes: ["./state/delegate-2:/data"]}
