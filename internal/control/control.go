// Package control is the HTTP API through which a site is operated:
// regenerating, purging and warming pages, and seeing what is stored.
// openapi.yaml, at the root of the module, describes each route.
package control

import (
	"cmp"
	"context"
	"log/slog"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"github.com/regen/regen/internal/dashboard"
	"github.com/regen/regen/internal/stats"
	"github.com/regen/regen/internal/webhook"
	"github.com/regen/regen/isr"
)

// Config configures the API. Coordinator, which must have a queue, Origin and
// Stats are required.
type Config struct {
	// Token is the bearer token. If it is empty, every route that needs it is shut.
	Token string
	// PurgeToken, if set, opens only the routes that a site needs: to purge, announce releases and follow purges.
	PurgeToken string
	// PurgeFrom lists the peers that may send Varnish's methods with no token.
	PurgeFrom []netip.Prefix
	// Hosts is [isr.Config.Hosts].
	Hosts []string

	Coordinator *isr.Coordinator
	Origin      http.Handler
	Stats       *stats.Counter

	// Webhooks are served by name. They bring their own secrets, and need no Token.
	Webhooks map[string]*webhook.Hook
	// Idempotency, if set, is handed each request under /v1/idempotency/ that
	// has the token, with its path whole.
	Idempotency http.Handler
	// Metrics, if set, serves GET /metrics to those who have the token.
	Metrics http.Handler
	// Checks, if set, looks at what regen depends on, for GET /v1/doctor.
	Checks func(context.Context) []Check
	// Examine, if set, looks at the site by way of one page, for the same route.
	Examine func(ctx context.Context, host, path string) ([]Check, Guide, error)

	// Logger is [slog.Default] by default.
	Logger *slog.Logger
}

type api struct{ Config }

// New returns the API, with the dashboard at its root.
func New(cfg Config) http.Handler {
	cfg.Logger = cmp.Or(cfg.Logger, slog.Default())
	cfg.Token, cfg.PurgeToken = strings.TrimSpace(cfg.Token), strings.TrimSpace(cfg.PurgeToken) // as a header's value is
	a := &api{cfg}

	mux := http.NewServeMux()
	mux.Handle("/{$}", a.only(http.MethodGet, dashboard.Handler()))
	mux.Handle("/healthz", a.get(health))
	mux.Handle("/v1/webhooks/{name}", a.post(a.webhook))
	mux.Handle("/v1/purge", a.authorized(purger, a.post(a.purge)))
	mux.Handle("/v1/ledger", a.authorized(purger, a.only(http.MethodPost, a.serve(a.ledger))))
	mux.Handle("/v1/releases", a.releases())
	for pattern, h := range map[string]http.Handler{
		"/v1/regenerate":     a.post(a.regenerate),
		"/v1/warm":           a.post(a.warm),
		"/v1/pages":          a.get(a.pages),
		"/v1/requests/{key}": a.get(a.request),
		"/v1/stats":          a.get(a.stats),
		"/v1/sitemap":        a.get(a.sitemap),
		"/v1/doctor":         a.get(a.doctor),
		"/v1/idempotency/":   cmp.Or(cfg.Idempotency, a.serve(notFound)),
		"/metrics":           a.only(http.MethodGet, cmp.Or(cfg.Metrics, a.serve(notFound))),
	} {
		mux.Handle(pattern, a.authorized(admin, h))
	}
	mux.Handle("/", a.serve(notFound))

	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		r.Body = http.MaxBytesReader(w, r.Body, MaxBodyBytes)
		if route, h := a.pluginRoute(r); h != nil {
			r.Pattern = route
			a.fromPlugin(h).ServeHTTP(w, r)
			return
		}
		mux.ServeHTTP(w, r)
	})
}

func (a *api) get(e endpoint) http.Handler { return a.only(http.MethodGet, a.serve(e)) }
func (a *api) post(t trigger) http.Handler { return a.only(http.MethodPost, a.serveTrigger(t)) }

// only refuses other methods with a problem, where a ServeMux would send plain text.
func (a *api) only(method string, next http.Handler) http.Handler {
	allowed := []string{method}
	if method == http.MethodGet {
		allowed = append(allowed, http.MethodHead)
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !slices.Contains(allowed, r.Method) {
			w.Header().Set("Allow", strings.Join(allowed, ", "))
			a.refuse(w, r, subject{}, problem(http.StatusMethodNotAllowed, "this route takes %s, not %s", method, r.Method))
			return
		}
		next.ServeHTTP(w, r)
	})
}

// health says that the process is up. It calls nothing, so that a store which
// is down does not have instances restarted that can still serve pages.
func health(*http.Request) (reply, error) {
	return ok(map[string]string{"status": "ok"}, nil)
}

func notFound(*http.Request) (reply, error) {
	return reply{}, problem(http.StatusNotFound, "no such route: this is regen's control API, not the site")
}
