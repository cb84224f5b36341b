#!/usr/bin/env bash
# Runs MiniStack on loopback, at GATEWAY_PORT or 4566.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
make --directory "$root" --no-print-directory --silent tool-ministack

# Its IoT and SFTP servers would listen on every interface, whatever BIND_HOST says.
export BIND_HOST=127.0.0.1 GATEWAY_PORT=${GATEWAY_PORT:-4566} IOT_MTLS_ENABLED=0 SFTP_ENABLED=0
# Functions inherit this, and would otherwise call AWS.
export AWS_ENDPOINT_URL=${AWS_ENDPOINT_URL:-http://$BIND_HOST:$GATEWAY_PORT}
exec "$root/.tools/ministack/bin/ministack"
