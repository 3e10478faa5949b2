ARG BUILD_IMAGE=rust:1.95-slim-bookworm
ARG RUNTIME_IMAGE=debian:bookworm-slim

FROM ${BUILD_IMAGE} AS build
WORKDIR /source
# The dependencies get a layer of their own, which a change to the code leaves cached.
COPY Cargo.toml Cargo.lock ./
COPY engine/Cargo.toml engine/
RUN mkdir src engine/src && echo 'fn main() {}' >src/main.rs && touch engine/src/lib.rs \
    && cargo build --release --locked
COPY engine/README.md engine/
COPY engine/src engine/src
COPY src src
RUN touch src/main.rs engine/src/lib.rs && cargo build --release --locked

FROM ${RUNTIME_IMAGE}
RUN apt-get update && apt-get install --yes --no-install-recommends ca-certificates curl ffmpeg \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --system --uid 10001 wavemend && install --directory --owner wavemend /data /backup
COPY --from=build /source/target/release/wavemend /usr/local/bin/
# What follows `wavemend networks add`: a name, and then perhaps the URL of a copy. Empty leaves the network out.
ARG NETWORK=deepfilternet3
ENV WAVEMEND_NETWORKS=/usr/local/share/wavemend/networks
RUN if [ -n "$NETWORK" ]; then wavemend networks add $NETWORK; fi
USER 10001
ENV WAVEMEND_LISTEN=0.0.0.0:8080 WAVEMEND_DATA_DIR=/data WAVEMEND_LOG_FORMAT=json
VOLUME /data
EXPOSE 8080
HEALTHCHECK --interval=15s --start-period=30s CMD ["curl", "--fail", "--silent", "http://127.0.0.1:8080/readyz"]
ENTRYPOINT ["wavemend"]
CMD ["serve"]
