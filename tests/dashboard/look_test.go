//go:build sites

package dashboard

import (
	"fmt"
	"math"
	"math/rand/v2"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/regen/regen/internal/stats"
	"github.com/regen/regen/isr"
)

// busySite has an hour of made-up traffic, and pages in several states.
func busySite(t *testing.T) *site {
	s := newSite(t)
	var at time.Time
	counter := stats.New(stats.Config{DynamoDB: s.DynamoDB, Table: s.Table, Now: func() time.Time { return at }})
	random := rand.New(rand.NewPCG(1, 2))
	for minute := range 60 {
		at = time.Now().Add(time.Duration(minute-59) * time.Minute)
		visits := 900 + 260*math.Sin(float64(minute)/9) + 6*float64(minute) + 110*random.Float64()
		stale, missed, failed := 0.03+0.02*random.Float64(), 0.01+0.01*random.Float64(), 0.0
		if since := float64(minute - 38); since >= 0 { // a deploy
			missed, failed = missed+0.3*math.Exp(-since/1.5), 0.012*math.Exp(-since)
		}
		for kind, share := range map[isr.EventKind]float64{
			isr.EventHit: 0.95 - stale - missed, isr.EventStale: stale, isr.EventMiss: missed, isr.EventBypass: 0.05,
			isr.EventRender: stale/2 + missed/2, isr.EventRenderFailure: failed,
		} {
			for range int(visits * share) {
				counter.Observe(isr.Event{Kind: kind, OriginTime: 340 * time.Millisecond})
			}
		}
		check(t, counter.Close(t.Context()))
	}

	s.visit("/about")
	s.announce(strings.Repeat("3f9c2e71", 5))
	for _, path := range []string{"/", "/blog/hello", "/blog/launch?page=2", "/docs/caf%C3%A9", "/pricing", "/shop/" + strings.Repeat("very-long", 40)} {
		s.visit(path)
	}
	s.visit("/blog/hello", "de")
	_, err := s.coordinator.Purge(t.Context(), isr.Purge{Tags: []string{"docs"}})
	check(t, err)
	s.origin.HandleFunc("/blog/hello", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusServiceUnavailable) })
	if _, err := s.coordinator.Regenerate(t.Context(), isr.Request{Path: "/blog/hello", Force: true, Key: "cms-1041"}, s.origin); err == nil {
		t.Fatal("the render did not fail")
	}
	s.runTwice("order-1041", "charge")
	return s
}

// faintText lists the visible text whose contrast is under WCAG's 4.5 to 1.
const faintText = `(() => {
	const canvas = new OffscreenCanvas(1, 1).getContext("2d", {willReadFrequently: true});
	const paint = (color) => {
		canvas.fillStyle = color;
		canvas.fillRect(0, 0, 1, 1);
		const [r, g, b] = [...canvas.getImageData(0, 0, 1, 1).data].map(v => v <= 10 ? v / 3294.6 : ((v / 255 + 0.055) / 1.055) ** 2.4);
		return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05;
	};
	const backdrop = (e) => (e.parentElement && backdrop(e.parentElement), paint(getComputedStyle(e).backgroundColor));
	return [...document.body.querySelectorAll("*")]
		.filter(e => e.checkVisibility() && [...e.childNodes].some(n => n instanceof Text && n.data.trim()))
		.filter(e => Math.abs(Math.log(backdrop(e) / paint(getComputedStyle(e).color))) < Math.log(4.5))
		.map(e => e.textContent);
})()`

func TestEachViewFitsAndIsLegible(t *testing.T) {
	b := busySite(t).signIn()
	for _, scheme := range []string{"light", "dark"} {
		b.prefer(scheme)
		b.await(`(Number(getComputedStyle(document.body).backgroundColor.match(/\d+/)) < 128) === %t`, scheme == "dark")
		for _, width := range []int64{1200, 900, 320} {
			b.do(chromedp.EmulateViewport(width, 720))
			for _, view := range []struct{ name, query, text string }{
				{"overview", "", "order-1041"}, {"pages", "", "/pricing"}, {"page", "?path=/blog/hello", "cms-1041"}, {"actions", "", "Warm"},
			} {
				b.show(view.name + view.query)
				b.see("#"+view.name, view.text)
				name := fmt.Sprint(view.name, "-", scheme, "-", width)
				b.picture(name)
				if got := eval[int64](b, "document.documentElement.scrollWidth"); got > width {
					t.Errorf("%s is %d pixels wide", name, got)
				}
				if faint := eval[[]string](b, faintText); len(faint) > 0 {
					t.Errorf("%s has faint text: %q", name, faint)
				}
			}
		}
	}

	if *update {
		b.prefer("light")
		b.do(chromedp.EmulateViewport(1120, 756))
		b.show("")
		b.see("#overview", "order-1041")
		b.save("../../docs/dashboard.png", chromedp.CaptureScreenshot())
	}
}
