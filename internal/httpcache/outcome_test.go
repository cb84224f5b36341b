package httpcache

import (
	"net/http"
	"testing"
)

// RFC 9211 §2.
func TestOutcomeWrite(t *testing.T) {
	for o, want := range map[Outcome]string{
		{Label: Hit}:                     "regen; hit",
		{Label: Stale}:                   "regen; hit",
		{Label: Stale, Detail: "purge"}:  "regen; hit; detail=purge",
		{Label: Stale, Forward: "stale"}: "regen; fwd=stale",
		{Label: Miss, Forward: "uri-miss", Stored: true, Collapsed: true}: "regen; fwd=uri-miss; stored; collapsed",
		{Label: Bypass, Forward: "bypass", Detail: "a \"b\"\\\r\né"}:      `regen; fwd=bypass; detail="a \"b\"\\???"`,
	} {
		h := http.Header{}
		o.Write(h)
		wantHeader(t, h, "X-Regen-Cache: "+string(o.Label)+"\nCache-Status: "+want)

		h = header("X-Regen-Cache: MISS\nCache-Status: inner; hit\nCache-Status: outer; fwd=miss")
		o.Write(h)
		wantHeader(t, h, "X-Regen-Cache: "+string(o.Label)+"\nCache-Status: inner; hit, outer; fwd=miss, "+want)
	}
}
