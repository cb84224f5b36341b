// Package server runs an instance of regen as a long-running process: it
// listens, consumes the queue, and drains when told to stop.
package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"

	"github.com/regen/regen/internal/app"
	"github.com/regen/regen/internal/settings"
	"github.com/regen/regen/isr"
)

const (
	// drainTimeout ends before the 30 s after which Kubernetes and ECS kill a task.
	drainTimeout = 25 * time.Second

	headerTimeout = 15 * time.Second
	// stallTimeout is how long a client may send or take nothing in mid-body. No
	// timeout covers a whole request, since that would cut uploads and streams.
	stallTimeout = time.Minute
	// idleTimeout outlasts a load balancer's 60 s, so that it closes first.
	idleTimeout    = 2 * time.Minute
	maxHeaderBytes = 128 << 10
)

// Config configures a [Server]. Every field but the last three is required.
type Config struct {
	Settings *settings.Settings
	AWS      aws.Config
	Logger   *slog.Logger
	// Poll is the length of a long poll of the queue.
	Poll time.Duration
	// ListenerIsPublic has [Open] make the listener's address the PublicURL of
	// Settings, if they name no public host and it has only one.
	ListenerIsPublic bool
	// AccessLog logs a line for each visitor's request.
	AccessLog bool
	// OriginAWS is [app.Config.OriginAWS].
	OriginAWS *aws.Config
}

// A Server is an instance whose ports are open.
type Server struct {
	// SiteURL and ControlURL reach the two listeners from this machine.
	SiteURL, ControlURL string

	cfg           Config
	app           *app.App
	site, control net.Listener
}

// Open takes the ports and checks that the table, bucket and queue are there.
// The caller must then call [Server.Run], which gives the ports back.
func Open(ctx context.Context, cfg Config) (_ *Server, err error) {
	cfg.Logger = slog.New(requestIDLog{cfg.Logger.Handler()})
	s := &Server{cfg: cfg}
	if s.site, err = listen(ctx, cfg.Settings.Listen, "--listen"); err != nil {
		return nil, err
	}
	defer closeOnError(s.site, &err)
	if s.control, err = listen(ctx, cfg.Settings.AdminListen, "--admin-listen"); err != nil {
		return nil, err
	}
	defer closeOnError(s.control, &err)
	s.SiteURL, s.ControlURL = LocalURL(s.site.Addr().String()), LocalURL(s.control.Addr().String())
	if origin := cfg.Settings.Origin; origin.Scheme == "http" && isSameListener(origin.Host, s.site.Addr()) {
		return nil, fmt.Errorf("the origin %s is regen's own address: point --origin at your site, or choose another --listen", origin.Redacted())
	}
	if cfg.ListenerIsPublic && !cfg.Settings.KnowsPublicHost() && hasOneAddress(s.site) {
		cfg.Settings.PublicURL = s.SiteURL
	}

	m := newMetrics()
	s.app, err = app.New(ctx, app.Config{
		Settings: cfg.Settings, AWS: cfg.AWS, OriginAWS: cfg.OriginAWS, Logger: cfg.Logger,
		Observers: []func(isr.Event){m.observe}, Metrics: m.handler,
	})
	if err != nil {
		return nil, err
	}
	if err := s.app.Preflight(ctx); err != nil {
		return nil, errors.Join(err, s.app.Close(ctx))
	}
	return s, nil
}

func closeOnError(l net.Listener, err *error) {
	if *err != nil {
		_ = l.Close()
	}
}

// Run serves until ctx ends. Then it takes no new work, and gives the requests
// and messages in hand some time to finish.
func (s *Server) Run(ctx context.Context) error {
	handler := s.app.Site()
	if s.cfg.AccessLog {
		handler = logRequests(s.cfg.Logger, handler)
	}
	site, control := s.siteServer(handler), s.httpServer(s.app.Control())
	failed := make(chan error, 2)
	go func() { failed <- site.Serve(patientListener{s.site, stallTimeout}) }()
	go func() { failed <- control.Serve(patientListener{s.control, stallTimeout}) }()
	stopConsuming := s.app.Start(s.cfg.Poll)

	var wg sync.WaitGroup
	wg.Go(func() { s.warnOfDeadOrigin(ctx) })

	var err error
	select {
	case <-ctx.Done():
	case err = <-failed:
	}

	s.cfg.Logger.Info("draining; a second signal stops at once")
	drain, cancel := context.WithTimeout(context.WithoutCancel(ctx), drainTimeout)
	defer cancel()
	for _, stop := range []func(context.Context) error{site.Shutdown, control.Shutdown, stopConsuming} {
		wg.Go(func() { _ = stop(drain) }) // each fails only if drain ends
	}
	wg.Wait()
	if drain.Err() != nil {
		s.cfg.Logger.Warn("cutting off what has not finished", "after", drainTimeout.String())
		_, _ = site.Close(), control.Close()
	}
	if err := s.app.Close(drain); err != nil {
		s.cfg.Logger.Warn("did not stop cleanly", "error", err)
	}
	return err
}

// warnOfDeadOrigin only connects, so the origin sees no request that no visitor
// made. It may yet come up, so its silence is no reason to stop.
func (s *Server) warnOfDeadOrigin(ctx context.Context) {
	origin := s.cfg.Settings.Origin
	if proxy, _ := http.ProxyFromEnvironment(&http.Request{URL: origin}); proxy != nil {
		return
	}
	address := net.JoinHostPort(origin.Hostname(), cmp.Or(origin.Port(), origin.Scheme))
	conn, err := (&net.Dialer{Timeout: headerTimeout}).DialContext(ctx, "tcp", address)
	if err == nil {
		_ = conn.Close()
	} else if ctx.Err() == nil {
		s.cfg.Logger.Warn("the origin does not answer: start it, or correct --origin", "origin", origin.Redacted(), "error", err)
	}
}

func (s *Server) siteServer(h http.Handler) *shortPath {
	return newShortPath(s.httpServer(h), noteRequestIDs(h))
}

func (s *Server) httpServer(h http.Handler) *http.Server {
	return &http.Server{
		Handler:           gatherWrites(limitStalls(stallTimeout, noteRequestIDs(h))),
		ConnContext:       withConn,
		ReadHeaderTimeout: headerTimeout,
		IdleTimeout:       idleTimeout,
		MaxHeaderBytes:    maxHeaderBytes,
		ErrorLog:          slog.NewLogLogger(s.cfg.Logger.Handler(), slog.LevelWarn),
	}
}
