#!/usr/bin/env bash
# Unpacks Debian's wrk, Varnish and nginx into a directory, with the libraries
# that this machine lacks. Installing them would take root, and start servers
# that listen on every interface.
set -euo pipefail
dir=${1:?usage: install-peers.sh DIRECTORY}
peers=(wrk varnish nginx)

if ! apt-cache show "${peers[@]}" >/dev/null 2>&1; then
	echo "apt does not know ${peers[*]}: the benchmarks need Debian or Ubuntu, after \"apt-get update\"" >&2
	exit 1
fi
if ! command -v gcc >/dev/null; then
	echo 'Varnish compiles its settings with gcc: run "apt-get install gcc libc6-dev"' >&2
	exit 1
fi

rm -rf "$dir"
mkdir -p "$dir/debs"
cd "$dir/debs"
apt-get install --simulate --reinstall --no-install-recommends "${peers[@]}" |
	awk '$1 == "Inst" {print $2}' | xargs apt-get download -qq
for deb in *.deb; do
	dpkg-deb --extract "$deb" ..
done
