# docker compose --env-file config/secrets.env --file config/compose/compose.yaml up --build
services:
  gateway:
    build: ../..
    image: attachment-gateway
    env_file: ../secrets.env
    ports: ["127.0.0.1:8080:8080"]
    volumes:
      - ./gateway.toml:/etc/attachment-gateway/gateway.toml:ro
      - spool:/tmp
      - uploads:/var/lib/attachment-gateway/uploads
    healthcheck:
      test:
        - CMD
        - python3
        - -c
        - import urllib.request as r; r.build_opener(r.ProxyHandler({})).open("http://127.0.0.1:9090/readyz")
      interval: 10s
    depends_on: [redis]
    restart: unless-stopped
    stop_grace_period: 35s
    mem_limit: 320m
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

  redis:
    image: redis:7.2-alpine
    user: redis
    command:
      - redis-server
      - /etc/redis/redis.conf
      - --dir
      - /data
      - --requirepass
      - ${REDIS_PASSWORD:?fill in config/secrets.env and pass it with --env-file}
    volumes:
      - ../kubernetes/redis/redis.conf:/etc/redis/redis.conf:ro
      - redis:/data
    restart: unless-stopped
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

  clamd: &scanner
    profiles: [scanning]
    image: clamav/clamav-debian:1.4_base
    user: clamav
    entrypoint: [sh, /etc/scanner/start.sh]
    volumes:
      - ../kubernetes/clamd:/etc/scanner:ro
      - clamd-signatures:/var/lib/clamav
    tmpfs: [/tmp]
    healthcheck: {disable: true} # the image's own expects its own settings
    restart: unless-stopped
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

  freshclam:
    <<: *scanner
    entrypoint: [freshclam, --daemon, --stdout, --config-file, /etc/scanner/freshclam.conf]

volumes:
  clamd-signatures:
  redis:
  spool:
  uploads:
