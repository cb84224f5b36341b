#!/usr/bin/env bash
# Runs a command with REGEN_TEST_ENDPOINT naming a local AWS, which is the first of:
#
#   1. AWS_ENDPOINT_URL, if it is set;
#   2. the LocalStack container, where Docker runs;
#   3. MiniStack, with LocalStack's own S3 and SQS if there is a Python 3.13 or later.
#
# Whatever it starts, it stops.
set -euo pipefail
cd "$(dirname "$0")/.."

export AWS_ACCESS_KEY_ID=test AWS_SECRET_ACCESS_KEY=test AWS_REGION=us-east-1 AWS_EC2_METADATA_DISABLED=true
unset AWS_PROFILE AWS_SESSION_TOKEN

scratch=$(mktemp -d)
compose=(docker compose --file localstack/compose.yaml)
container=
servers=()
stop() {
	[ -z "$container" ] || "${compose[@]}" down
	# They hold nothing worth saving, and LocalStack does not always exit when asked.
	[ ${#servers[@]} -eq 0 ] || kill -KILL "${servers[@]}" 2>/dev/null || true
	wait 2>/dev/null
	rm -rf "$scratch"
}
trap stop EXIT

free_port() {
	python3 -c 'import socket; s = socket.socket(); s.bind(("127.0.0.1", 0)); print(s.getsockname()[1])'
}

# await NAME URL PID waits until a server answers, or shows its log.
await() {
	for _ in $(seq 240); do
		curl --silent --fail --output /dev/null "$2/_localstack/health" && return
		kill -0 "$3" 2>/dev/null || break
		sleep 0.5
	done
	echo "$1 did not start:" >&2
	cat "$scratch/$1.log" >&2
	exit 1
}

recent_python() {
	local python
	for python in python3 python3.13 "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.13.*/bin/python; do
		if "$python" -c 'import sys; sys.exit(sys.version_info < (3, 13))' 2>/dev/null; then
			echo "$python"
			return
		fi
	done
}

start_ministack() {
	make --no-print-directory --silent tool-ministack
	local port
	port=$(free_port)
	GATEWAY_PORT=$port TMPDIR=$scratch scripts/ministack.sh >"$scratch/MiniStack.log" 2>&1 &
	servers+=($!)
	ministack=http://127.0.0.1:$port
	await MiniStack "$ministack" $!
}

start_localstack() {
	make --no-print-directory --silent tool-localstack PYTHON="$1"
	local address
	address=127.0.0.1:$(free_port)
	# Its default server, unlike hypercorn, listens on every interface whatever it is told.
	GATEWAY_SERVER=hypercorn GATEWAY_LISTEN=$address LOCALSTACK_HOST=$address SERVICES=s3,sqs \
		SQS_ENDPOINT_STRATEGY=path DNS_ADDRESS=0 DISABLE_EVENTS=1 SKIP_SSL_CERT_DOWNLOAD=1 \
		FILESYSTEM_ROOT=$scratch HOME=$scratch \
		.tools/localstack/bin/python -m localstack.runtime.main >"$scratch/LocalStack.log" 2>&1 &
	servers+=($!)
	localstack=http://$address
	await LocalStack "$localstack" $!
}

if [ -n "${AWS_ENDPOINT_URL:-}" ]; then
	echo "AWS is $AWS_ENDPOINT_URL"
	export REGEN_TEST_ENDPOINT=$AWS_ENDPOINT_URL
	unset AWS_ENDPOINT_URL
elif docker info >/dev/null 2>&1; then
	echo "AWS is the LocalStack container"
	[ -n "$("${compose[@]}" ps --quiet)" ] || container=ours
	"${compose[@]}" up --detach --wait
	export REGEN_TEST_ENDPOINT=http://127.0.0.1:4566
elif python=$(recent_python) && [ -n "$python" ]; then
	echo "AWS is LocalStack for S3 and SQS, and MiniStack for DynamoDB"
	start_ministack
	start_localstack "$python"
	export REGEN_TEST_ENDPOINT=$localstack REGEN_TEST_DYNAMODB_ENDPOINT=$ministack
else
	echo "AWS is MiniStack"
	start_ministack
	export REGEN_TEST_ENDPOINT=$ministack
fi
"$@"
