FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo install --locked --profile dist --path cli --root /usr/local

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --system --uid 7420 runtask \
    && install -d -o runtask -m 0700 /data
COPY --from=build /usr/local/bin/runtask /usr/local/bin/runtask
USER 7420
ENV RUNTASK_LISTEN=0.0.0.0:7420 RUNTASK_DATA_DIR=/data
VOLUME /data
EXPOSE 7420
ENTRYPOINT ["runtask"]
CMD ["serve"]
