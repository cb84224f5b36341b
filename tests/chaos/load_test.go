//go:build chaos && unix

package chaos

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"sync"
	"time"
)

const (
	pagesOfAKind = 12
	visitors     = 4 // of each instance
	thinking     = 100 * time.Millisecond
)

var client = &http.Client{
	Timeout:       time.Minute,
	Transport:     &http.Transport{MaxIdleConnsPerHost: visitors},
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

func pathOf(kind string, n int) string { return fmt.Sprintf("/%s/%d", kind, n) }

// load has visitors and an editor use each instance until ctx ends.
func (w *world) load(ctx context.Context) {
	var people sync.WaitGroup
	defer people.Wait()
	for i := range w.fleet.instances {
		in := &w.fleet.instances[i]
		people.Go(func() {
			for pause(ctx, rand.N(20*thinking)) {
				w.publish(in, pathOf(post, rand.IntN(pagesOfAKind)))
			}
		})
		for range visitors {
			people.Go(func() {
				kinds := []string{news, news, news, post, post, post, greeting, members, account}
				readers := []string{stranger, stranger, "ada", "grace", "robot"}
				for pause(ctx, rand.N(2*thinking)) {
					w.visit(in, pathOf(kinds[rand.IntN(len(kinds))], rand.IntN(pagesOfAKind)), readers[rand.IntN(len(readers))])
				}
			})
		}
	}
}

// visit gets a page, and fails the test if the reply breaks a promise.
func (w *world) visit(in *instance, path, reader string) visit {
	start := time.Now()
	v := visit{path: path, reader: reader, oldest: w.triggers.purged(path, start.Add(-purgeLag))}
	req, _ := http.NewRequest(http.MethodGet, in.process.Load().Site+path, nil) // the URL is well formed
	switch reader {
	case stranger:
	case "robot":
		req.Header.Set("Authorization", "Bearer "+reader)
	default:
		req.Header.Set("Cookie", "session="+reader)
	}

	var detail string
	resp, err := client.Do(req)
	if v.err = err; err == nil {
		defer resp.Body.Close()
		v.status, v.cache, detail = resp.StatusCode, resp.Header.Get("X-Regen-Cache"), resp.Header.Get("Cache-Status")
		v.body, v.err = io.ReadAll(resp.Body)
	}
	v.newest, v.originDown, v.killed = w.origin.version(path), w.outages.origin.since(start), in.dead.since(start)

	w.tally.add("visits")
	switch err := v.judge(); {
	case err != nil:
		if w.tally.add("visits that broke a promise") <= 20 {
			w.t.Errorf("%s to %s: GET %s as %s (%s): %v", clock(start), clock(time.Now()), req.URL, reader, detail, err)
		}
	case v.err != nil && v.killed:
		w.tally.add("visits to a killed instance")
	case v.err != nil || v.status >= http.StatusInternalServerError:
		w.tally.add("visits that failed with the origin")
	default:
		w.tally.add("visits answered " + v.cache)
	}
	return v
}
