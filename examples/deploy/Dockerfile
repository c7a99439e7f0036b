# From the repository's root:
#
#   docker build -f examples/deploy/Dockerfile -t fpnode .
#   docker run -d --name athens -v athens:/data -p 4001:4001 fpnode \
#       run --name athens --advertise /dns4/athens.example.com/tcp/4001
#   docker exec athens fpnode ticket
#
# The volume holds the peer's identity and its agents. The API stays on the container's
# loopback; to publish it, add --api 0.0.0.0:7070 with --tls-cert and --tls-key.

FROM golang:1.26 AS build
WORKDIR /src
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -o /out/root/usr/local/bin/fpnode ./cmd/fpnode
# scratch has no folder for temporary files, and no CA roots for --api https://.
RUN mkdir /out/data && mkdir -m 1777 /out/root/tmp && \
    install -D -m 644 /etc/ssl/certs/ca-certificates.crt /out/root/etc/ssl/certs/ca-certificates.crt

FROM scratch
COPY --from=build /out/root /
COPY --from=build --chown=65532:65532 /out/data /data
USER 65532:65532
ENV PATH=/usr/local/bin FPNODE_DIR=/data/peer FPNODE_LISTEN=/ip4/0.0.0.0/tcp/4001
VOLUME /data
EXPOSE 4001
ENTRYPOINT ["fpnode"]
CMD ["run"]
