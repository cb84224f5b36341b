//go:build bench

package bench

import (
	"net/http/httptest"
	"testing"
	"time"

	regen "github.com/regen/regen/internal/server"
	"github.com/regen/regen/internal/settings"
	"github.com/regen/regen/isr"
)

// These benchmarks are for profiles: add -cpuprofile or -memprofile.

func BenchmarkHit(b *testing.B) {
	ours, bare := hitters(b, wrkRequest)
	for _, side := range []struct {
		name string
		hit  func()
	}{{"regen", ours}, {"bare", bare}} {
		b.Run(side.name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				side.hit()
			}
		})
	}
}

// BenchmarkServe puts the server under wrk for five seconds.
func BenchmarkServe(b *testing.B) {
	regen.TuneHeap(&settings.Settings{}) // for the rest of the process, so run this benchmark alone
	under := func(b *testing.B, origin string) {
		url := serveHere(b, origin)
		for b.Loop() {
			rate, p99 := wrk(b, url, 5)
			b.ReportMetric(rate, "requests/s")
			b.ReportMetric(p99, "p99-ms")
		}
	}
	hits := func(size int) func(*testing.B) {
		return func(b *testing.B) {
			site := httptest.NewServer(&origin{lifetime: time.Hour, size: size})
			defer site.Close()
			under(b, site.URL)
		}
	}
	b.Run("small", hits(smallPage))
	b.Run("large", hits(largePage))
	b.Run("pass", func(b *testing.B) { under(b, startPrivate(b).url) })
}

func BenchmarkMiss(b *testing.B) {
	in := newInstance(b, &client{account: newAccount()}, &origin{lifetime: time.Hour}, 0)
	b.ReportAllocs()
	for n := 0; b.Loop(); n++ {
		in.expect(b, pagePath(n), "MISS")
	}
}

// BenchmarkLoad is a hit on a page that is not in memory.
func BenchmarkLoad(b *testing.B) {
	in := newInstance(b, &client{account: newAccount()}, &origin{lifetime: time.Hour}, 1)
	in.expect(b, "/", "MISS")
	b.ReportAllocs()
	for b.Loop() {
		in.expect(b, "/", "HIT")
	}
}

// BenchmarkRegenerate renews a page whose body has not changed.
func BenchmarkRegenerate(b *testing.B) {
	site := &origin{lifetime: time.Nanosecond}
	in := newInstance(b, &client{account: newAccount()}, site, 0)
	b.ReportAllocs()
	for b.Loop() {
		_, err := in.Regenerate(b.Context(), isr.Request{Path: "/"}, site)
		check(b, err)
	}
}
