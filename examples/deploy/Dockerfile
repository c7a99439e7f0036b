# The image for compose.yaml and kubernetes.yaml. From the repository's root:
#
#   docker build -f examples/deploy/Dockerfile -t fpnode .
#
# The volume holds the peer's identity and its agents.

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
