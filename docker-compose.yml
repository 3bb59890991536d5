# A simulated instrument of every kind, a node for each, and the display. See docs/deploy.md.
#   docker compose up, then open http://127.0.0.1:8050/?token=samplewise
name: samplewise

x-part: &part
  build:
    context: .
    dockerfile: deploy/Dockerfile
  restart: unless-stopped
  init: true
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 30s
  networks: [streams]
  logging:
    driver: local # It rotates; the default one fills the disk.

x-publisher: &publisher
  SAMPLEWISE_PUBLISH: tcp://0.0.0.0:5600
  SAMPLEWISE_ALLOW_INSECURE: "true" # No keys: the network `streams` ends at this host.

x-node: &node
  <<: *publisher
  SAMPLEWISE_STATE: /var/lib/samplewise/state

services:
  oct-source:
    <<: *part
    command: [simulate, oct]
    environment: *publisher
  oct-node:
    <<: *part
    command: [node, oct, --input, "tcp://oct-source:5600"]
    environment: *node
    volumes: ["oct:/var/lib/samplewise"]

  fdoct-source:
    <<: *part
    command: [simulate, fdoct]
    environment: *publisher
  fdoct-node:
    <<: *part
    command: [node, fdoct, --input, "tcp://fdoct-source:5600"]
    environment: *node
    volumes: ["fdoct:/var/lib/samplewise"]

  ffoct-source:
    <<: *part
    command: [simulate, ffoct]
    environment: *publisher
  ffoct-node:
    <<: *part
    command: [node, ffoct, --input, "tcp://ffoct-source:5600"]
    environment: *node
    volumes: ["ffoct:/var/lib/samplewise"]

  radar-source:
    <<: *part
    command: [simulate, radar]
    environment: *publisher
  radar-node:
    <<: *part
    command: [node, radar, --input, "tcp://radar-source:5600"]
    environment: *node
    volumes: ["radar:/var/lib/samplewise"]

  rass-source:
    <<: *part
    command: [simulate, rass, --speed, "10"]
    environment: *publisher
  rass-node:
    <<: *part
    command: [node, rass, --input, "tcp://rass-source:5600"]
    environment: *node
    volumes: ["rass:/var/lib/samplewise"]

  sodar-source:
    <<: *part
    command: [simulate, sodar, --speed, "10"]
    environment: *publisher
  sodar-node:
    <<: *part
    command: [node, sodar, --input, "tcp://sodar-source:5600"]
    environment: *node
    volumes: ["sodar:/var/lib/samplewise"]

  gyro-source:
    <<: *part
    command: [simulate, gyro]
    environment: *publisher
  gyro-node:
    <<: *part
    command: [node, gyro, --input, "tcp://gyro-source:5600"]
    environment: *node
    volumes: ["gyro:/var/lib/samplewise"]

  display:
    <<: *part
    command:
      - display
      - tcp://oct-node:5600
      - tcp://fdoct-node:5600
      - tcp://ffoct-node:5600
      - tcp://radar-node:5600
      - tcp://rass-node:5600
      - tcp://sodar-node:5600
      - tcp://gyro-node:5600
    environment:
      SAMPLEWISE_HOST: 0.0.0.0
      SAMPLEWISE_PORT: "8050"
      # Anyone can know the default, so it suits only simulated data.
      SAMPLEWISE_TOKEN: ${SAMPLEWISE_TOKEN:-samplewise}
    networks: [streams, outside]
    ports: ["127.0.0.1:8050:8050"]

networks:
  streams:
    internal: true
  outside: # A port can be published only from a network that is not internal.

volumes:
  oct:
  fdoct:
  ffoct:
  radar:
  rass:
  sodar:
  gyro:
