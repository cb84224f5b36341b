// Package front takes a visitor from their request to their reply. It is the only
// package that sees that request, and it has no way to store a page but to hand
// the protocol a shared request. Start with [visit.serve].
package front

import (
	"context"
	"net/http"
	"sync"

	"github.com/maypok86/otter/v2"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/internal/httpcache"
	"github.com/regen/regen/internal/peek"
	"github.com/regen/regen/isr/internal/fetch"
	"github.com/regen/regen/isr/internal/instance"
	"github.com/regen/regen/isr/internal/policy"
	"github.com/regen/regen/isr/internal/protocol"
	"github.com/regen/regen/isr/internal/route"
	"github.com/regen/regen/isr/internal/store"
)

// Config is what a [Front] works with. Store and Protocol are the visitors'.
type Config struct {
	Env             *instance.Env
	Site            *route.Site
	Store           *store.Store
	Fetcher         *fetch.Fetcher
	Protocol        *protocol.Protocol
	Workers         *protocol.Protocol // which follows hints
	HonorDirectives bool
	// Enqueue puts a hint on the queue. It is nil without one.
	Enqueue func(context.Context, ddbmodel.PageKey, Hint) error
}

// Front is one instance's visitors' side.
type Front struct {
	Config
	pool     *instance.Pool
	streaks  *otter.Cache[ddbmodel.Target, policy.Streak]
	wondered sync.Map // an *instance.Gate for each *route.Tenant
}

// New returns a Front.
func New(cfg Config) *Front {
	const maxSends, maxStreaks = 256, 10_000
	size := cfg.Fetcher.MaxRenders
	if cfg.Enqueue != nil {
		size = maxSends
	}
	return &Front{Config: cfg, pool: instance.NewPool(size), streaks: otter.Must(&otter.Options[ddbmodel.Target, policy.Streak]{MaximumSize: maxStreaks})}
}

// Serve answers one visitor. If w is [peek.Picky] and their page is not at hand, it writes nothing.
func (f *Front) Serve(w http.ResponseWriter, r *http.Request, origin http.Handler) {
	v, picky := visit{Front: f, w: w, r: r, origin: origin}, peek.Picky(w)
	if no := v.locate(); no != nil {
		if !picky {
			v.respond(no.status, httpcache.Outcome{Label: httpcache.Bypass, Detail: no.detail}, no.text)
		}
		return
	}
	polling := v.poll()
	defer polling.wait() // even after a panic
	if picky {
		v.recall()
	} else {
		v.serve()
	}
	polling.after(w)
}

// Close waits for what runs behind visitors' replies, and cancels it if ctx ends first.
func (f *Front) Close(ctx context.Context) error { return f.pool.Drain(ctx) }
