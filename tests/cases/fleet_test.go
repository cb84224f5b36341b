package cases

import (
	"context"
	"log/slog"
	"net/http"
	"net/netip"
	"sync"
	"time"

	"github.com/regen/regen/internal/origin"
	"github.com/regen/regen/internal/settings"
	"github.com/regen/regen/isr"
	"github.com/regen/regen/tests/sim/fakeaws"
)

// A fleet is a worker and any number of instances, which share a cloud and an origin.
type fleet struct {
	ctx      context.Context // when it ends, the fleet stops
	settings *settings.Settings
	origin   *listener
	log      *slog.Logger
	cloud    *cloud
	worker   *instance
	running  sync.WaitGroup

	mu        sync.Mutex
	instances map[int]*instance
}

func newFleet(ctx context.Context, s *settings.Settings, origin *listener, log *slog.Logger) (f *fleet, err error) {
	f = &fleet{ctx: ctx, settings: s, origin: origin, log: log, instances: map[int]*instance{}}
	f.cloud = &cloud{deliver: f.consume, delays: map[service]time.Duration{}}
	f.worker, err = f.newInstance(log.With("instance", "worker"))
	return f, err
}

// instance returns the nth instance, which starts when it is first needed.
func (f *fleet) instance(n int) *instance {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.instances[n] == nil {
		in, err := f.newInstance(f.log.With("instance", n))
		if err != nil {
			panic(err) // the worker started with the same settings
		}
		f.instances[n] = in
	}
	return f.instances[n]
}

func (f *fleet) newInstance(log *slog.Logger) (*instance, error) {
	cfg := f.settings.ISR()
	cfg.DynamoDB, cfg.S3, cfg.SQS, cfg.QueueURL, cfg.Logger = f.cloud, f.cloud, f.cloud, "regen", log
	coordinator, err := isr.New(cfg)
	if err != nil {
		return nil, err
	}
	proxy := f.settings.Proxy()
	proxy.Dial, proxy.Logger = f.origin.dialer(netip.MustParseAddr("127.0.0.1")), log
	in := &instance{Coordinator: coordinator, proxy: origin.New(proxy), listener: newListener(), browsers: map[netip.Addr]*http.Transport{}}
	f.serve(in.listener, in.Middleware(in.proxy))
	f.running.Go(func() {
		<-f.ctx.Done()
		_ = in.Close(f.ctx) // which abandons its work
	})
	return in, nil
}

// serve runs a server until the fleet stops.
func (f *fleet) serve(l *listener, h http.Handler) {
	server := &http.Server{Handler: h, ErrorLog: slog.NewLogLogger(f.log.Handler(), slog.LevelError)}
	f.running.Go(func() { _ = server.Serve(l) })
	context.AfterFunc(f.ctx, func() { _ = server.Close() })
}

// consume gives the worker a message, and again after an error, as the queue would.
func (f *fleet) consume(m fakeaws.Message) {
	const deliveries = 5
	f.running.Go(func() {
		for range deliveries {
			if f.worker.Consume(f.ctx, isr.Message(m), f.worker.proxy) == nil || sleep(f.ctx, time.Second) != nil {
				return
			}
		}
	})
}

// An instance is one process of regen.
type instance struct {
	*isr.Coordinator
	proxy    http.Handler
	listener *listener

	mu       sync.Mutex
	browsers map[netip.Addr]*http.Transport
}

// browser returns the client at an address. It keeps its connections open between requests.
func (in *instance) browser(from netip.Addr) *http.Transport {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.browsers[from] == nil {
		in.browsers[from] = &http.Transport{DialContext: in.listener.dialer(from), DisableCompression: true}
	}
	return in.browsers[from]
}
