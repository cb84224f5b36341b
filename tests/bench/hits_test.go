//go:build bench

package bench

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/regen/regen/internal/awstest"
)

const connections = 64

// A layout says which cores the servers have, and which wrk has.
type layout struct {
	name         string
	servers, wrk cores
}

// TestHits loads each server in turn with one page of a real Next.js site.
func TestHits(t *testing.T) {
	all := allCores(t)
	layouts := []layout{{"shared", all, all}, {"apart", all[:max(len(all)-1, 1)], all[len(all)-1:]}}
	var s section
	s.table("page, cores", "hits a second", "p99, ms", "over bare Go", "over Varnish", "over nginx", "over `next start`", "p99 over Varnish's")
	for _, size := range sized([]int{smallPage, largePage}, []int{largePage}) {
		for _, l := range layouts {
			t.Run(fmt.Sprintf("%dKB-%s", size>>10, l.name), func(t *testing.T) { compareHits(t, &s, size, l) })
		}
	}
	s.report(t)
}

func compareHits(t *testing.T, s *section, size int, l layout) {
	l.servers.confine(t)
	next := startNext(t, size)
	origin, renders := counted(t, next.url)
	regen := startRegen(t, awstest.New(t), origin)
	want := get(t, regen.url+nextPage, nil)
	if len(want) < size*9/10 || len(want) > size*11/10 {
		t.Fatalf("the page has %d bytes, not about %d", len(want), size)
	}
	servers := []server{regen, startBare(t, regen.url+nextPage), startVarnish(t, origin), startNginx(t, origin, size, len(l.servers)), next}
	l.wrk.confine(t)
	for _, server := range servers {
		if got := get(t, server.url+nextPage, nil); got != want {
			t.Fatalf("%s has another page, of %d bytes", server.name, len(got))
		}
		if !*quick {
			wrk(t, server.url+nextPage, 2) // to warm it up
		}
	}

	before := renders.Load()
	rates, p99s := race(t, servers, nextPage)
	if n := renders.Load() - before; n > 0 {
		t.Errorf("%d requests were not hits", n)
	}

	targets := map[string]float64{"Varnish": 1.5, "next start": 10}
	if size == smallPage {
		targets["nginx"] = 1
	}
	chart := panel{Title: fmt.Sprintf("Hits on a %d KB page, cores %s", size>>10, l.name), Unit: "requests a second; more is better"}
	cells := []string{fmt.Sprintf("%d KB, %s", size>>10, l.name), number(rates[0].median()), number(p99s[0].median())}
	for i, server := range servers {
		chart.Bars = append(chart.Bars, bar{server.name, rates[i].median()})
		if ratio := rates[0].over(rates[i]); i > 0 {
			cells = append(cells, ratio.String()+missed(ratio.median() < targets[server.name]))
		}
		t.Logf("%s: %v a second; p99 %v ms", server.name, rates[i], p99s[i])
	}
	tail := p99s[0].over(p99s[slices.IndexFunc(servers, func(s server) bool { return s.name == "Varnish" })])
	s.row(append(cells, tail.String()+missed(tail.median() > 1))...)
	s.panels = append(s.panels, chart)
}

// race has the servers take turns under wrk, and returns each one's figures for each round.
func race(t *testing.T, servers []server, path string) (rates, p99s []samples) {
	rates, p99s = make([]samples, len(servers)), make([]samples, len(servers))
	for round := range sized(7, 1) {
		for turn := range servers {
			i := (round + turn) % len(servers)
			rate, p99 := wrk(t, servers[i].url+path, sized(2, 1))
			rates[i], p99s[i] = append(rates[i], rate), append(p99s[i], p99)
		}
	}
	return rates, p99s
}

// TestPass is TestHits for a page that can't be stored, from an origin that takes no time over it.
func TestPass(t *testing.T) {
	origin := startPrivate(t)
	servers := []server{startRegen(t, awstest.New(t), origin.url), startVarnish(t, origin.url)}
	for _, server := range servers {
		wrk(t, server.url, sized(2, 1)) // in which it learns that
		reply, err := plainClient.Get(server.url)
		check(t, err)
		if reply.Body.Close(); reply.ContentLength != smallPage || reply.Header.Get("X-Regen-Cache") == "HIT" || strings.Contains(reply.Header.Get("X-Varnish"), " ") {
			t.Fatalf("%s did not pass the page on: %v", server.name, reply.Header)
		}
	}
	rates, _ := race(t, servers, "/")
	ratio := rates[0].over(rates[1])
	var s section
	s.table("", "regen", "Varnish", "ratio", "target")
	s.row("requests a second", rates[0].String(), rates[1].String(), ratio.String(), atLeast(ratio.median(), 0.8))
	s.report(t)
}

// counted returns the URL of a proxy to origin, and its count of requests.
func counted(t *testing.T, origin string) (string, *atomic.Int64) {
	target, err := url.Parse(origin)
	check(t, err)
	var requests atomic.Int64
	proxy := httptest.NewServer(&httputil.ReverseProxy{Transport: plainClient.Transport, Rewrite: func(r *httputil.ProxyRequest) {
		requests.Add(1)
		r.SetURL(target)
	}})
	t.Cleanup(proxy.Close)
	return proxy.URL, &requests
}

// wrk returns requests a second, and the 99th percentile in milliseconds.
func wrk(t testing.TB, url string, seconds int) (rate, p99 float64) {
	t.Helper()
	out := run(t, exec.Command("wrk", "--latency", "--threads", "1", "--timeout", "30s",
		"--connections", strconv.Itoa(connections), "--duration", strconv.Itoa(seconds), url))
	if strings.Contains(out, "Non-2xx") || strings.Contains(out, "Socket errors") {
		t.Errorf("requests failed:\n%s", out)
	}
	latency, err := time.ParseDuration(find(t, `\s99%\s+(\S+)`, out))
	check(t, err)
	return findNumber(t, `Requests/sec:\s+(\S+)`, out), milliseconds(latency)
}

// TestStampede sends a crowd at a missing page, spread over real processes.
func TestStampede(t *testing.T) {
	const visitors = 200
	site := &origin{lifetime: time.Hour, delay: 500 * time.Millisecond}
	origin := httptest.NewServer(site)
	t.Cleanup(origin.Close)
	aws := awstest.New(t)
	aws.Intercept(func(awstest.Call) awstest.Fault { return awstest.Delay(roundTrip) })

	renders := func(fleet []server) float64 {
		before := site.renders.Load()
		var crowd sync.WaitGroup
		for i := range visitors {
			crowd.Go(func() {
				if body, err := fetch(fleet[i%len(fleet)].url+pagePath(int(before)), http.Header{}); err != nil || len(body) != smallPage {
					t.Errorf("%s gave %d bytes, and the error %v", fleet[0].name, len(body), err)
				}
			})
		}
		crowd.Wait()
		return float64(site.renders.Load() - before)
	}

	var s section
	s.table(fmt.Sprintf("renders for %d visitors", visitors), "regen", "Varnish", "target")
	var regens, varnishes []server
	for _, size := range sized([]int{1, 3, 10}, []int{2}) {
		for len(regens) < size {
			regens, varnishes = append(regens, startRegen(t, aws, origin.URL)), append(varnishes, startVarnish(t, origin.URL))
		}
		ours, theirs := renders(regens), renders(varnishes)
		s.row(fmt.Sprint("a fleet of ", size), number(ours), number(theirs), atMost(ours, 1))
	}
	s.report(t)
}
