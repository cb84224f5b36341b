//go:build memory && linux

package memory

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"sync"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/regen/regen/internal/awstest"
	"github.com/regen/regen/internal/emulator"
	"github.com/regen/regen/tests/internal/proc"
)

var (
	urls   = flag.Int("urls", 100_000, "how many distinct URLs to ask for")
	capMiB = flag.Int64("cap", 256, "the memory cap, in MiB")
)

const crowd = 40

func TestMain(m *testing.M) { os.Exit(proc.Main(m)) }

// One process meets every load in turn, so the large bodies find its cache full.
func TestUnderTheCap(t *testing.T) {
	regen := start(t)
	enforce(t, regen.Process, *capMiB<<20)

	phase := func(name string, load func(*visitors)) {
		ok := t.Run(name, func(t *testing.T) {
			v := &visitors{t: t, site: regen.Site, made: map[string]int{}}
			load(v)
			peak, err := peakMemory(regen.Process)
			if err != nil {
				t.Fatal(err)
			}
			t.Logf("replies: %v; peak so far: %d MiB", v.made, peak>>20)
		})
		if !ok {
			t.FailNow()
		}
	}
	large := func(i int) string { return fmt.Sprint("/large/", i) }

	phase("distinct URLs", func(v *visitors) {
		v.visit(*urls, 8, func(i int) string { return fmt.Sprint("/small/", i) }, nil)
		v.expectStored("/small/0")
	})
	phase("images, more than the cache holds", func(v *visitors) {
		v.visit(200, 8, func(i int) string { return fmt.Sprint("/image/", i) }, nil)
	})
	phase("large pages", func(v *visitors) { v.visit(crowd, crowd, large, nil) })
	// The budget admits two at once, and text is the most work.
	phase("large pages, two at a time", func(v *visitors) {
		for i := crowd; i < crowd+8; i += 2 {
			v.visit(2, 2, func(n int) string { return large(i + n) }, nil)
			v.expectStored(large(i))
			v.expectStored(large(i + 1))
		}
	})
	phase("large pages, slow visitors", func(v *visitors) { v.visit(crowd, crowd, large, together(crowd)) })
	phase("one large page, slow visitors", func(v *visitors) {
		v.expectStored(large(crowd))
		v.visit(crowd, crowd, func(int) string { return large(crowd) }, together(crowd))
	})
	phase("downloads", func(v *visitors) {
		v.visit(2, 2, func(i int) string { return fmt.Sprint("/download/", i) }, nil)
	})
}

// start runs regen, with the origin and the emulator in this process. That is
// kumo alone, as minidyn slows with the size of its table.
func start(t *testing.T) *proc.Regen {
	site := httptest.NewServer(http.HandlerFunc(origin))
	t.Cleanup(site.Close)
	local, err := emulator.Start("")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(local.Close)
	env := (&awstest.AWS{Endpoint: local.Endpoint}).Env()
	if out, err := proc.Command(t, env, "init").CombinedOutput(); err != nil {
		t.Fatalf("regen init: %v\n%s", err, out)
	}
	// On a busy machine the default would pass for an outage, and less would be stored.
	env = append(env, "REGEN_STORE_TIMEOUT=3s")
	return proc.StartRegen(t, env, "serve", "--origin", site.URL)
}

var client = &http.Client{Timeout: 5 * time.Minute, Transport: &http.Transport{MaxIdleConnsPerHost: crowd}}

type visitors struct {
	t    *testing.T
	site string

	mu   sync.Mutex
	made map[string]int // by X-Regen-Cache
}

// visit gets n paths, some at once. Hold, if not nil, is called between each
// reply's header and its body.
func (v *visitors) visit(n, atOnce int, path func(int) string, hold func()) {
	v.t.Helper()
	group, ctx := errgroup.WithContext(v.t.Context())
	group.SetLimit(atOnce)
	for i := 0; i < n && ctx.Err() == nil; i++ {
		group.Go(func() error {
			_, err := v.get(path(i), hold)
			return err
		})
	}
	if err := group.Wait(); err != nil {
		v.t.Fatal(err)
	}
}

// together holds n visitors until all their replies are in flight, and a while longer.
func together(n int) func() {
	var all sync.WaitGroup
	all.Add(n)
	return func() {
		all.Done()
		all.Wait()
		time.Sleep(2 * time.Second)
	}
}

// expectStored shows that regen has not kept under the cap by storing nothing.
func (v *visitors) expectStored(path string) {
	v.t.Helper()
	proc.Eventually(v.t, "a hit on "+path, func() bool {
		cache, err := v.get(path, nil)
		if err != nil {
			v.t.Fatal(err)
		}
		return cache == "HIT"
	})
}

// get checks every byte of a reply, and says how it was made.
func (v *visitors) get(path string, hold func()) (cache string, err error) {
	resp, err := client.Get(v.site + path)
	if hold != nil {
		hold()
	}
	if err != nil {
		return "", err
	}
	defer resp.Body.Close()
	cache = resp.Header.Get("X-Regen-Cache")
	v.mu.Lock()
	v.made[cache]++
	v.mu.Unlock()

	want, size, _ := content(path)
	n, err := io.Copy(&comparer{want: want}, resp.Body)
	if err != nil || n != int64(size) || resp.StatusCode != http.StatusOK {
		return "", fmt.Errorf("GET %s: status %d (%s), %d right bytes of %d: %w", path, resp.StatusCode, resp.Header.Get("Cache-Status"), n, size, err)
	}
	return cache, nil
}

// comparer fails a write that is not what want has next.
type comparer struct {
	want io.Reader
	next []byte
}

func (c *comparer) Write(p []byte) (int, error) {
	c.next = append(c.next[:0], p...) // for its length
	if _, err := io.ReadFull(c.want, c.next); err != nil || !bytes.Equal(p, c.next) {
		return 0, errors.New("the body differs from the origin's")
	}
	return len(p), nil
}
