# Three coordinators and three workers. Start it with up.sh, which builds the image and makes a token.
x-node: &node
  image: ${PCUBE_IMAGE:-pcube:local}
  restart: unless-stopped
  stop_grace_period: 30s
  cap_drop: [ALL]
  environment:
    PCUBE_TOKEN: ${PCUBE_TOKEN:?run up.sh, or set a token}
    PCUBE_PEERS: &coordinators coordinator-1:7400,coordinator-2:7400,coordinator-3:7400
    PCUBE_JOIN: *coordinators
    PCUBE_CONNECT: *coordinators
    PCUBE_HTTP: 0.0.0.0:7480
    PCUBE_POSTGRES: 0.0.0.0:7432

services:
  coordinator-1:
    <<: *node
    command: coordinator --advertise coordinator-1:7400
    volumes: [coordinator-1:/data]
    ports: ["127.0.0.1:7400:7400", "127.0.0.1:7480:7480", "127.0.0.1:7432:7432"]
  coordinator-2:
    <<: *node
    command: coordinator --advertise coordinator-2:7400
    volumes: [coordinator-2:/data]
    ports: ["127.0.0.1:7401:7400"]
  coordinator-3:
    <<: *node
    command: coordinator --advertise coordinator-3:7400
    volumes: [coordinator-3:/data]
    ports: ["127.0.0.1:7402:7400"]
  worker-1:
    <<: *node
    command: worker --advertise worker-1:7400
    volumes: [worker-1:/data]
  worker-2:
    <<: *node
    command: worker --advertise worker-2:7400
    volumes: [worker-2:/data]
  worker-3:
    <<: *node
    command: worker --advertise worker-3:7400
    volumes: [worker-3:/data]

volumes:
  coordinator-1:
  coordinator-2:
  coordinator-3:
  worker-1:
  worker-2:
  worker-3:
