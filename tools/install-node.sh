#!/usr/bin/env bash
# Installs Node.js from conda-forge into a directory, for a machine whose own is too old.
set -euo pipefail
usage='usage: install-node.sh VERSION DIRECTORY'
version=${1:?$usage} dir=${2:?$usage}

if ! command -v micromamba >/dev/null; then
	echo "The examples need Node.js 22.23.4, 24.15, 26 or later, and PATH has $(node --version 2>/dev/null || echo none)." \
		"Install one of those, or micromamba, with which make installs it in $dir." >&2
	exit 1
fi
micromamba create --quiet --yes --prefix "$dir" --override-channels --channel conda-forge "nodejs=$version"
