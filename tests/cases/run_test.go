package cases

import (
	"context"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/regen/regen/internal/settings"
)

// tick passes between two commands, so that no two happen at the same time.
const tick = time.Millisecond

// A run is one script being played.
type run struct {
	*report
	ctx    context.Context
	origin *scriptedOrigin
	fleet  *fleet

	background sync.WaitGroup // of visitors
	joined     chan struct{}  // closed by the next join
}

// play plays a script on a new fleet, and reports what went wrong.
func play(t *testing.T, s script) *report {
	t.Helper()
	loaded := loadSettings(t, s.settings)
	rep := &report{}
	synctest.Test(t, func(t *testing.T) {
		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		rep.start = time.Now()
		origin := &scriptedOrigin{listener: newListener(), report: rep, counts: map[string]int{}}
		fleet, err := newFleet(ctx, loaded, origin.listener, slog.New(slog.NewTextHandler(rep, nil)))
		if err != nil {
			t.Fatal(err)
		}
		fleet.serve(origin.listener, origin)

		r := &run{report: rep, ctx: ctx, origin: origin, fleet: fleet, joined: make(chan struct{})}
		for _, step := range s.steps {
			step(r)
			time.Sleep(tick)
			synctest.Wait()
		}
		r.join()

		stop()
		time.Sleep(patience) // for work that outlives its visitor
		fleet.running.Wait()
	})
	return rep
}

func loadSettings(t *testing.T, text string) *settings.Settings {
	t.Helper()
	file := filepath.Join(t.TempDir(), "regen.yaml")
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	// Nothing dials this address. It is a loopback one so that HTTP_PROXY is ignored.
	s, err := settings.Load(settings.Source{Flags: map[string]string{"config": file, "origin": "http://localhost:3000"}})
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func (r *run) join() {
	close(r.joined)
	r.background.Wait()
	r.joined = make(chan struct{})
}

func (r *run) reset() {
	r.origin.forgetRequests()
	r.fleet.cloud.writes.Store(0)
}
