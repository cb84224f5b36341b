package isr

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/internal/identity"
	"github.com/regen/regen/isr/internal/fetch"
	"github.com/regen/regen/isr/internal/front"
	"github.com/regen/regen/isr/internal/instance"
	"github.com/regen/regen/isr/internal/protocol"
	"github.com/regen/regen/isr/internal/route"
	"github.com/regen/regen/isr/internal/store"
)

// Coordinator is one instance's part in serving and regenerating a site. Any
// number of them may share a table. It is safe for concurrent use.
type Coordinator struct {
	tenant   string
	purgeLag time.Duration
	env      *instance.Env
	site     *route.Site
	front    *front.Front

	// For callers other than visitors.
	table    *ddbmodel.Table
	store    *store.Store
	protocol *protocol.Protocol
}

// New returns a Coordinator. It makes no call and starts no goroutine.
func New(cfg Config) (*Coordinator, error) {
	cfg = cfg.withDefaults()
	site, err := cfg.site()
	if err != nil {
		return nil, fmt.Errorf("isr: %w", err)
	}
	env := &instance.Env{
		Lease: cfg.Lease, RenderTimeout: cfg.RenderTimeout, StoreTimeout: cfg.StoreTimeout, Log: cfg.Logger, Clock: cfg.Now, Rand: cfg.Rand,
		Observe: func(e instance.Event, took time.Duration) { cfg.Observe(Event{EventKind(e), took}) },
	}
	visitors, workers := store.New(store.Config{
		DynamoDB: cfg.DynamoDB, S3: cfg.S3, SQS: cfg.SQS, Table: cfg.Table, Bucket: cfg.Bucket, QueueURL: cfg.QueueURL,
		PurgeLag: cfg.PurgeLag, CDNTTL: cfg.CDNTTL, MaxBodyBytes: cfg.MaxBodyBytes, MemoryBytes: cfg.MemoryBytes, Invalidate: cfg.Invalidate,
	}, env)
	c := &Coordinator{tenant: cfg.Tenant, purgeLag: cfg.PurgeLag, env: env, site: site, table: workers.Table(), store: workers.Store(), protocol: protocol.New(workers, env)}
	visiting := front.Config{
		Env: env, Site: site, Store: visitors.Store(), Protocol: protocol.New(visitors, env), Workers: c.protocol, HonorDirectives: cfg.HonorRequestDirectives,
		Fetcher: fetch.New(fetch.Config{RenderHeaders: cfg.RenderHeaders, ReleasePath: cfg.ReleasePath, MaxBodyBytes: cfg.MaxBodyBytes, MaxRenders: cfg.MaxRenders}, env),
	}
	if queue := visitors.Store().Queue; queue != nil {
		visiting.Enqueue = func(ctx context.Context, page ddbmodel.PageKey, h front.Hint) error {
			return queue.Send(ctx, page.Partition(), hintMessage{envelope{Version: messageVersion, Kind: kindHint}, h}, 0)
		}
	}
	c.front = front.New(visiting)
	return c, nil
}

// site checks cfg, and returns its URLs' side.
func (cfg Config) site() (*route.Site, error) {
	if err := cfg.validate(); err != nil {
		return nil, err
	}
	net, err := identity.NewNet(cfg.IdentityHeaders, cfg.IgnoreCookies, slices.Concat(defaultBypassCookies, cfg.BypassCookies))
	if err != nil {
		return nil, fmt.Errorf("in IdentityHeaders, %w", err)
	}
	site := route.Config{Tenant: cfg.Tenant, DeployID: cfg.DeployID, PublicURL: cfg.PublicURL, Hosts: cfg.Hosts, Identity: net}
	for _, r := range cfg.Rules {
		site.Rules = append(site.Rules, route.Spec(r))
	}
	return route.New(site)
}

// Middleware serves visitors from stored pages, and renders those from origin.
// Every response says how it was made in X-Regen-Cache and Cache-Status.
//
// The origin gets two kinds of request. One is the visitor's own, and its reply
// is never stored. The other is shared, and names nobody: it has no cookie or
// credential that is not in the key, none of the visitor's context values, no Host
// unless one is configured, and the RemoteAddr 192.31.196.1.
// So outer middleware that moves a credential into the context must leave a header,
// such as X-User, to show that the visitor has one.
//
// Wrap a whole router, not one of its routes. Requests that a
// [http.ServeMux] pattern with a wildcard has already matched bypass the store.
func (c *Coordinator) Middleware(origin http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { c.front.Serve(w, r, origin) })
}

// Close waits for the renders and hints that run behind replies, and starts no
// more. If ctx ends first, they are cancelled and give up their leases.
func (c *Coordinator) Close(ctx context.Context) error { return c.front.Close(ctx) }
