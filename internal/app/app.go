// Package app wires one instance of regen from its settings: the site, the
// control API and the handler of queued messages.
//
// The command and the Lambda functions share it, so it must import no emulator,
// command-line or metrics library.
package app

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/http"
	"net/url"

	"github.com/aws/aws-sdk-go-v2/aws"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/idemhttp"
	"github.com/regen/regen/internal/awsenv"
	"github.com/regen/regen/internal/control"
	"github.com/regen/regen/internal/origin"
	"github.com/regen/regen/internal/provision"
	"github.com/regen/regen/internal/settings"
	"github.com/regen/regen/internal/stats"
	"github.com/regen/regen/isr"
)

// Config configures an [App]. Settings and AWS are required.
type Config struct {
	Settings *settings.Settings
	AWS      aws.Config

	// OriginAWS is the account that signs requests to the origin, where AWS is an emulator.
	OriginAWS *aws.Config

	// Observers are told of each event, on the terms of [isr.Config.Observe].
	Observers []func(isr.Event)
	// Invalidate is [isr.Config.Invalidate].
	Invalidate func(ctx context.Context, tags []string) error
	// Metrics, if set, is served at /metrics of the control API, behind its token.
	Metrics http.Handler
	// Logger is [slog.Default] by default.
	Logger *slog.Logger
}

// An App is one instance. It is safe for concurrent use, and runs nothing
// between calls until [App.Start].
type App struct {
	settings *settings.Settings
	log      *slog.Logger
	aws      provision.Clients
	queueURL string

	coordinator   *isr.Coordinator
	guard         *idempotency.Guard
	stats         *stats.Counter
	proxy         origin.Config
	origin        http.Handler
	site, control http.Handler
}

// New wires an instance. It calls AWS only to look up a queue given by name.
func New(ctx context.Context, cfg Config) (*App, error) {
	s := cfg.Settings
	if err := s.CanServe(); err != nil {
		return nil, err
	}
	a := &App{settings: s, log: cmp.Or(cfg.Logger, slog.Default()), aws: awsenv.Clients(cfg.AWS)}
	if err := CheckBucketName(a.aws, s.Bucket); err != nil {
		return nil, err
	}
	hooks, err := s.Hooks()
	if err != nil {
		return nil, err
	}
	if a.guard, err = a.newGuard(); err != nil {
		return nil, err
	}
	if a.queueURL, err = a.findQueue(ctx); err != nil {
		return nil, err
	}
	a.stats = stats.New(stats.Config{
		DynamoDB: a.aws.DynamoDB, Table: s.Table, Tenant: s.Tenant,
		SQS: a.aws.SQS, QueueURL: a.queueURL, Logger: a.log,
	})
	if a.coordinator, err = a.newCoordinator(cfg); err != nil {
		return nil, err
	}

	if a.proxy = s.Proxy(); s.OriginAuth == settings.AuthAWS {
		account := cmp.Or(cfg.OriginAWS, &cfg.AWS)
		a.proxy.Signer = origin.NewSigner(s.Origin, cmp.Or(s.OriginRegion, account.Region), account.Credentials)
	}
	a.site, a.origin = a.newSite(a.proxy)
	a.control = control.New(control.Config{
		Token:       s.AdminToken,
		PurgeToken:  s.PurgeToken,
		PurgeFrom:   s.PurgeFrom,
		Hosts:       s.Hosts,
		Coordinator: a.coordinator,
		Origin:      a.origin,
		Stats:       a.stats,
		Webhooks:    hooks,
		Idempotency: idemhttp.Admin(a.guard),
		Checks:      a.diagnose,
		Examine:     a.examine,
		Metrics:     cfg.Metrics,
		Logger:      a.log,
	})
	return a, nil
}

func (a *App) newCoordinator(cfg Config) (*isr.Coordinator, error) {
	c := a.settings.ISR()
	c.DynamoDB, c.S3, c.SQS, c.QueueURL = a.aws.DynamoDB, a.aws.S3, a.aws.SQS, a.queueURL
	c.Invalidate, c.Logger = cfg.Invalidate, a.log
	c.Observe = func(e isr.Event) {
		a.stats.Observe(e)
		for _, observe := range cfg.Observers {
			observe(e)
		}
	}
	return isr.New(c)
}

// newSite returns a handler of visitors' requests, and the proxy behind it.
func (a *App) newSite(cfg origin.Config) (site, proxy http.Handler) {
	cfg.Logger = a.log
	proxy = origin.New(cfg)
	// Idempotency sits behind the coordinator, which labels its replies and
	// refuses unknown hosts, and out of the way of a hit.
	return origin.Aliases(cfg, a.coordinator.Middleware(a.guardRoutes(proxy))), proxy
}

// Site returns the handler of visitors' requests.
func (a *App) Site() http.Handler { return a.site }

// SiteAt is [App.Site] for an instance that learns its public URL only after it
// has started. The handler has connections of its own, so keep it.
func (a *App) SiteAt(public *url.URL) http.Handler {
	cfg := a.proxy
	cfg.PublicURL = public
	site, _ := a.newSite(cfg)
	return site
}

// Control returns the control API and its dashboard.
func (a *App) Control() http.Handler { return a.control }

// Consume handles one message of the queue. After an error, which it has
// logged, the message should be delivered again.
func (a *App) Consume(ctx context.Context, m isr.Message) error {
	return a.coordinator.Consume(ctx, m, a.origin)
}

// Flush writes the instance's counts if they are due, which is at most once a
// minute. A Lambda handler calls it before it returns.
func (a *App) Flush(ctx context.Context) { a.stats.FlushIfDue(ctx) }

// Close waits for background renders until ctx ends, and writes the last counts.
func (a *App) Close(ctx context.Context) error {
	err := a.coordinator.Close(ctx)
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), checkTimeout)
	defer cancel()
	return errors.Join(err, a.stats.Close(ctx))
}
