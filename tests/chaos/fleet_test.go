//go:build chaos && unix

package chaos

import (
	"bytes"
	"context"
	"math/rand/v2"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/regen/regen/tests/internal/proc"
)

const (
	lease    = 2 * time.Second
	purgeLag = time.Second
)

// instance is a place in the fleet, which one process after another fills.
type instance struct {
	process atomic.Pointer[proc.Regen]
	dead    downtime
}

type fleet struct {
	instances [3]instance
	env       []string
}

func newFleet(t *testing.T, c *cloud, originURL string) *fleet {
	f := &fleet{env: append(c.env(),
		"REGEN_ORIGIN="+originURL,
		"REGEN_LEASE="+lease.String(),
		"REGEN_PURGE_LAG="+purgeLag.String(),
		"REGEN_CACHE_SIZE=2MiB", // less than the site, so that S3 is read
	)}
	for i := range f.instances {
		f.instances[i].process.Store(proc.StartRegen(t, f.env, "serve"))
	}
	return f
}

// survivor is never killed, so whatever it leaks adds up.
func (f *fleet) survivor() *proc.Regen { return f.instances[0].process.Load() }

// harass kills and pauses processes in turn until ctx ends, and leaves all running.
func (f *fleet) harass(ctx context.Context, t *testing.T, random *rand.Rand, tally *tally) {
	for n := 0; pause(ctx, between(random, time.Second, 5*time.Second)); n++ {
		if n%2 == 0 {
			i := random.IntN(len(f.instances))
			t.Logf("%s SIGSTOP to instance %d", clock(time.Now()), i)
			tally.add("SIGSTOPs")
			p := f.instances[i].process.Load()
			check(t, p.Signal(syscall.SIGSTOP))
			pause(ctx, between(random, lease, 2*lease))
			check(t, p.Signal(syscall.SIGCONT))
			continue
		}
		i := 1 + random.IntN(len(f.instances)-1)
		t.Logf("%s SIGKILL to instance %d", clock(time.Now()), i)
		tally.add("SIGKILLs")
		in := &f.instances[i]
		replaced, old := in.dead.begin(), in.process.Load()
		check(t, old.Kill())
		in.process.Store(proc.StartRegen(t, f.env, "serve"))
		replaced()
		expectNoPanic(t, old)
	}
}

// stop expects every process to drain and exit cleanly.
func (f *fleet) stop(t *testing.T) {
	for i := range f.instances {
		p := f.instances[i].process.Load()
		check(t, p.Signal(syscall.SIGTERM))
		if err := p.Wait(); err != nil {
			t.Errorf("instance %d, after SIGTERM: %v", i, err)
		}
		expectNoPanic(t, p)
	}
}

// expectNoPanic finds those that net/http recovers from.
func expectNoPanic(t *testing.T, p *proc.Regen) {
	if _, trace, found := bytes.Cut(p.Output(), []byte("panic")); found {
		t.Errorf("panic%.2000s", trace)
	}
}
