# The SQL parser and DuckDB are C and C++, so the build needs cgo and the image needs glibc.
FROM golang:1.26-bookworm AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=1 go build -trimpath -o /hybridproxy ./cmd/hybridproxy

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates libstdc++6 tzdata \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home hybridproxy
COPY --from=build /hybridproxy /usr/local/bin/hybridproxy
USER hybridproxy
WORKDIR /home/hybridproxy
ENV HYBRIDPROXY_LISTEN=0.0.0.0:6432
EXPOSE 6432
ENTRYPOINT ["hybridproxy"]
CMD ["serve"]
