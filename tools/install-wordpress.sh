#!/usr/bin/env bash
# Unpacks Debian's WordPress and a theme into a directory. Installing them would
# bring Apache, and start it on every interface.
set -euo pipefail
dir=${1:?usage: install-wordpress.sh DIRECTORY}
packages=(wordpress wordpress-theme-twentytwentythree libjs-underscore)

if ! apt-cache show "${packages[@]}" >/dev/null 2>&1; then
	echo "apt does not know ${packages[*]}: the WordPress test needs Debian or Ubuntu, after \"apt-get update\"" >&2
	exit 1
fi

rm -rf "$dir"
mkdir -p "$dir"
cd "$dir"
apt-get download -qq "${packages[@]}"
for deb in *.deb; do
	dpkg-deb --extract "$deb" .
	rm "$deb"
done
