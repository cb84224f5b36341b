package app

import (
	"net/http"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/ddbstore"
	"github.com/regen/regen/idempotency/idemhttp"
	"github.com/regen/regen/internal/httpcache"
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
			handlers[i] = a.scopeByHost(idemhttp.Middleware(a.guard, idemhttp.Options{
				ByContent:  rule.By == settings.ByContent,
				RequireKey: rule.Required,
				Identity:   idemhttp.Identity{Headers: rule.Headers, Cookies: rule.Cookies, Shared: rule.Shared},
				MaxBody:    a.settings.MaxBodySize,
				Logger:     a.log,
			})(next))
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

// scopeByHost keeps the keys of each host apart, where hosts are tenants.
func (a *App) scopeByHost(next http.Handler) http.Handler {
	if len(a.settings.Hosts) == 0 {
		return next
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		next.ServeHTTP(w, r.WithContext(idempotency.ContextWithScope(r.Context(), httpcache.Hostname(r.Host))))
	})
}
