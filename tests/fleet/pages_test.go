package fleet

import (
	"net/http"
	"testing"
	"time"

	"github.com/regen/regen/tests/internal/proc"
)

func TestCrowdCostsOneRenderColdAndOneStale(t *testing.T) {
	f := start(t, 3)

	release := f.origin.hold()
	cold := later(func() []reply { return f.crowd(t, 200, "/expires") })
	f.origin.await(t, 1)
	time.Sleep(300 * time.Millisecond) // a slow render, for the crowd to gather
	// The next render stays at the origin, so a visitor who waited for it would
	// never be answered.
	releaseNext := f.origin.hold()
	release()
	for _, r := range cold() {
		if r.status != http.StatusOK || r.body != "v1" {
			t.Fatalf("a visitor to the cold page got %d %q", r.status, r)
		}
	}

	time.Sleep(time.Second) // the page's lifetime
	for _, r := range f.crowd(t, 200, "/expires") {
		want(t, r, "STALE v1")
	}
	f.origin.await(t, 2)
	releaseNext()
	for _, instance := range f.instances {
		proc.Eventually(t, "the new page", func() bool { return get(t, instance, "/expires").String() == "HIT v2" })
	}
	f.origin.want(t, 2)
}

func TestPurgeOnOneInstanceIsHonouredByAll(t *testing.T) {
	for _, lag := range []time.Duration{300 * time.Millisecond, 0} {
		t.Run("purge_lag "+lag.String(), func(t *testing.T) {
			f := start(t, 3, "REGEN_PURGE_LAG="+lag.String())
			want(t, get(t, f.instances[0], "/blog/a"), "MISS v1")
			for i, round := range []struct {
				purge    map[string]any
				old, new string
			}{
				{map[string]any{"paths": []string{"/blog/a"}}, "v1", "v2"},
				{map[string]any{"tags": []string{"all-pages"}}, "v2", "v3"},
				{map[string]any{"prefixes": []string{"/blog"}}, "v3", "v4"},
			} {
				for _, instance := range f.instances {
					want(t, get(t, instance, "/blog/a"), "HIT "+round.old)
				}
				call(t, f.instances[i], "/v1/purge", round.purge, http.StatusOK)
				time.Sleep(lag)
				want(t, get(t, f.instances[(i+1)%3], "/blog/a"), "MISS "+round.new)
				want(t, get(t, f.instances[(i+2)%3], "/blog/a"), "HIT "+round.new)
			}
		})
	}
}
