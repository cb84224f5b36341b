package app

import (
	"errors"
	"net/http"
	"time"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/ddbstore"
	"github.com/regen/regen/idempotency/idemhttp"
	"github.com/regen/regen/internal/httpcache"
	"github.com/regen/regen/internal/origin"
	"github.com/regen/regen/internal/settings"
)

func (a *App) newGuard() (*idempotency.Guard, error) {
	s := a.settings
	store, err := ddbstore.New(ddbstore.Config{
		DynamoDB: a.aws.DynamoDB, Table: s.Table, S3: a.aws.S3, Bucket: s.Bucket, Namespace: s.Tenant,
	})
	if err != nil {
		return nil, err
	}
	return idempotency.New(store, idempotency.WithLease(s.Lease), idempotency.WithLogger(a.log))
}

// guardRoutes puts next under the idempotency rule, if any, of the first route
// that a request matches.
func (a *App) guardRoutes(next http.Handler) http.Handler {
	routes := a.settings.Routes
	handlers := make([]http.Handler, len(routes))
	for i, route := range routes {
		handlers[i] = next
		if rule := route.Idempotency; rule != nil {
			handlers[i] = a.scopeByHost(sendOnce(idemhttp.Middleware(a.guard, a.routeOptions(rule))(next)))
		}
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if i := a.settings.RouteOf(r.URL.Path); i >= 0 {
			handlers[i].ServeHTTP(w, r)
			return
		}
		next.ServeHTTP(w, r)
	})
}

func (a *App) routeOptions(rule *settings.Idempotency) idemhttp.Options {
	opts := idemhttp.Options{
		ByContent:  rule.By == settings.ByContent,
		RequireKey: rule.Required || rule.AtMostOnce,
		Identity:   idemhttp.Identity{Headers: rule.Headers, Cookies: rule.Cookies, Shared: rule.Shared},
		MaxBody:    a.settings.MaxBodySize,
		Logger:     a.log,
	}
	if rule.KeyField != "" {
		opts.Key = func(_ *http.Request, body []byte) string { return keyAt(body, rule.KeyField) }
	}
	if rule.AtMostOnce {
		opts.With, opts.Judge = append(opts.With, idempotency.WithAtMostOnce()), freeUnsent
	}
	if rule.Lifetime > 0 {
		opts.With = append(opts.With, idempotency.WithSuccessTTL(rule.Lifetime))
		if rule.Lifetime < time.Hour { // or a failure would outlast a success
			opts.With = append(opts.With, idempotency.WithFailureTTL(rule.Lifetime))
		}
	}
	if rule.Audit {
		opts.With = append(opts.With, idempotency.WithAudit())
	}
	return opts
}

// sendOnce leaves it to the guard whether a request reaches the origin again.
func sendOnce(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { next.ServeHTTP(w, origin.SendOnce(r)) })
}

// freeUnsent frees the key of a request that can't have reached the origin.
func freeUnsent(resp *http.Response, usual error) error {
	if errors.Is(usual, idempotency.ErrOutcomeUnknown) && origin.NeverSent(resp.Request) {
		return idempotency.Retryable(errors.New("there was no connection to the origin"))
	}
	return usual
}

// scopeByHost keeps the keys of each host apart, where hosts are tenants.
func (a *App) scopeByHost(next http.Handler) http.Handler {
	if len(a.settings.Hosts) == 0 {
		return next
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		next.ServeHTTP(w, r.WithContext(idempotency.ContextWithScope(r.Context(), httpcache.Hostname(r.Host))))
	})
}
