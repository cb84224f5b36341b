#!/usr/bin/env bash
# Checks tests/ledger/ledger.pml with Spin, for "make ledger": the model must hold
# in every state, and each of its mutants must break it.
set -euo pipefail
model=$(cd "$(dirname "$0")/.." && pwd)/tests/ledger/ledger.pml

for tool in spin cc; do
	command -v "$tool" >/dev/null || { echo "$tool is not installed; on Debian: apt-get install spin gcc" >&2; exit 2; }
done

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

# check VERDICT FLAGS... searches the model under the preprocessor's flags.
failed=0
check() {
	local want=$1 got=inconclusive
	shift
	spin "$@" -a "$model"
	cc -O1 -w -DSAFETY -DMEMLIM=2048 -o pan pan.c
	./pan -E -w23 >report # a process may stop anywhere, so any end state is valid

	# Spin exits with 0 whatever it finds, and says "errors: 0" of a search cut short.
	if grep -q 'assertion violated *(*m>metaAsOf' report; then
		got=broken
	elif grep -q 'errors: 0$' report && ! grep -Eq 'not completed|depth too small' report; then
		got=holds
	fi
	printf '%-12s %9d states  %s\n' "$got" "$(awk '/states, stored/ {print $1}' report)" "$*"
	if [ "$got" != "$want" ]; then
		echo "expected: $want" >&2
		cat report >&2
		failed=1
	fi
}

check holds -DSLOTS=2 -DSECOND=1
check holds -DSLOTS=2 -DSECOND=0
check holds -DSLOTS=1 -DSECOND=1
check holds -DSLOTS=1 -DSECOND=0
check broken -DSLOTS=1 -DSECOND=0 -DNO_COUNT
check broken -DSLOTS=2 -DSECOND=1 -DNO_VOID
check broken -DSLOTS=2 -DSECOND=1 -DLATE_ASOF
check broken -DSLOTS=2 -DSECOND=1 -DLATE_EVICT
exit $failed
