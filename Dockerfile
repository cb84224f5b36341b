FROM --platform=$BUILDPLATFORM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETOS TARGETARCH
ARG VERSION=dev
RUN CGO_ENABLED=0 GOOS=$TARGETOS GOARCH=$TARGETARCH go build -trimpath \
    -ldflags "-s -w -X github.com/regen/regen/internal/cli.version=$VERSION" \
    -o /regen ./cmd/regen

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /regen /regen
USER 65532:65532
# Mount regen.yaml here.
WORKDIR /etc/regen
# The control API stays shut until REGEN_ADMIN_TOKEN is set.
ENV REGEN_LISTEN=0.0.0.0:8080 REGEN_ADMIN_LISTEN=0.0.0.0:8081
EXPOSE 8080 8081
ENTRYPOINT ["/regen"]
CMD ["serve"]
