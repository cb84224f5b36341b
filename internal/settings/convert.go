package settings

import (
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/bmatcuk/doublestar/v4"

	"github.com/regen/regen/internal/dataurl"
	"github.com/regen/regen/internal/origin"
	"github.com/regen/regen/internal/webhook"
	"github.com/regen/regen/isr"
)

// Proxy returns the configuration of the proxy to the origin. The caller adds the signer.
// An http origin that is private, or is asked by the public host, is reached without HTTP_PROXY.
func (s *Settings) Proxy() origin.Config {
	cfg := origin.Config{
		URL: s.Origin, Hosts: s.Hosts, SendPublicHost: s.OriginHost == HostPublic,
		Header: header(s.OriginHeaders), Secrets: slices.DeleteFunc(s.secretHeaders(), tooShort),
	}
	if scheme, host, ok := strings.Cut(s.PublicURL, "://"); ok {
		cfg.PublicURL = &url.URL{Scheme: scheme, Host: host}
	}
	if slices.ContainsFunc(s.Routes, keysOnProto) {
		cfg.KeysOnProto = func(path string) bool {
			return slices.ContainsFunc(append(dataurl.Owners(path), path), func(path string) bool {
				i := s.RouteOf(path)
				return i >= 0 && keysOnProto(s.Routes[i])
			})
		}
	}
	return cfg
}

func keysOnProto(r Route) bool {
	return slices.ContainsFunc(r.Headers, func(name string) bool { return strings.EqualFold(name, "X-Forwarded-Proto") })
}

// RouteOf returns the index of the route that applies to a decoded path, or -1.
func (s *Settings) RouteOf(path string) int {
	return slices.IndexFunc(s.Routes, func(r Route) bool { return doublestar.MatchUnvalidated(r.Match, path) })
}

// ISR returns the coordinator's configuration. The caller adds the AWS clients
// and the queue's URL. Its rule i is route i.
func (s *Settings) ISR() isr.Config {
	cfg := isr.Config{
		Table:                  s.Table,
		Bucket:                 s.Bucket,
		Tenant:                 s.Tenant,
		Hosts:                  s.Hosts,
		DeployID:               s.DeployID,
		ReleasePath:            s.ReleasePath,
		PublicURL:              s.PublicURL,
		BypassCookies:          s.BypassCookies,
		IgnoreCookies:          s.IgnoreCookies,
		IdentityHeaders:        s.IdentityHeaders,
		RenderHeaders:          header(s.RenderHeaders),
		HonorRequestDirectives: s.HonorRequestDirectives,
		CDNTTL:                 explicit(s.CDNTTL, time.Nanosecond), // which is sent as 0 seconds
		Lease:                  s.Lease,
		RenderTimeout:          s.RenderTimeout,
		PurgeLag:               explicit(&s.PurgeLag, -1),
		StoreTimeout:           s.StoreTimeout,
		MaxBodyBytes:           s.MaxBodySize,
		MemoryBytes:            s.CacheSize,
		MaxRenders:             s.MaxRenders,
	}
	for _, r := range s.Routes {
		cfg.Rules = append(cfg.Rules, isr.Rule{
			Match:      r.Match,
			Bypass:     r.bypass(),
			Revalidate: r.Revalidate,
			MaxStale:   explicit(r.MaxStale, -1),
			Override:   r.Override,
			Query:      r.Query,
			Headers:    r.Headers,
			Cookies:    r.Cookies,
			Tags:       r.Tags,
		})
	}
	if s.Revalidate > 0 {
		cfg.Rules = append(cfg.Rules, isr.Rule{Match: "/**", Revalidate: s.Revalidate})
	}
	return cfg
}

// explicit bridges two meanings of zero: a user's 0 means none, while isr takes
// it for the default and spells none another way.
func explicit(d *time.Duration, none time.Duration) time.Duration {
	switch {
	case d == nil:
		return 0
	case *d == 0:
		return none
	}
	return *d
}

func (r *Route) bypass() bool { return r.Cache != nil && !*r.Cache }

// Hooks returns the webhooks by name. It fails only if the settings were loaded
// with AllowUnset and a secret is missing.
func (s *Settings) Hooks() (map[string]*webhook.Hook, error) {
	hooks := make(map[string]*webhook.Hook, len(s.Webhooks))
	for name, w := range s.Webhooks {
		hook, err := webhook.New(webhook.Config(w))
		if err != nil {
			return nil, fmt.Errorf("webhook %q: %w", name, err)
		}
		hooks[name] = hook
	}
	return hooks, nil
}
