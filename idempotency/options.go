package idempotency

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"sync"
	"time"
)

// Mode says whether a call replays outcomes and whether it records them.
type Mode string

// The modes.
const (
	ModeBoth  Mode = "both"  // replay what is on record, else run and record
	ModeRead  Mode = "read"  // replay what is on record, else run and record nothing
	ModeWrite Mode = "write" // discard what is on record, unless it came with table writes; run and record
	ModeOff   Mode = "off"   // run, and leave the store alone
)

// NoCache is a marker. A call whose parameters hold it anywhere runs in [ModeOff],
// except under [WithKeyRequired] or [WithAtMostOnce]. Over HTTP, that lets a client
// opt its own request out.
const NoCache = "REGEN_NOCACHE"

const (
	modeVariable = "REGEN_IDEMPOTENCY_MODE"
	day          = 24 * time.Hour

	// DefaultUnused is the usual argument of [WithKeepReplayed] and [Guard.Evict].
	DefaultUnused = 90 * day
)

// A Guard runs work once for a key. It is safe for concurrent use, and runs no
// goroutine between calls.
type Guard struct {
	store Store
	settings
}

// settings are what an [Option] can change.
type settings struct {
	mode  Mode
	audit bool

	once, keyRequired, partialJSON bool
	heritage

	wait, lease, maxRun    time.Duration
	successTTL, failureTTL time.Duration
	keepReplayed           bool

	clock  func() time.Time
	random func([]byte) (int, error)
	log    *slog.Logger
}

// A heritage holds the settings that a call hands down to its steps.
type heritage struct {
	noOptOut bool // NoCache is text like any other
	ownSteps bool
	keyed    bool // the call or one around it gives its steps a scope of their own
	retryIf  func(error) bool
}

// New returns a guard that keeps its records in store. It fails if an option, or
// the environment variable REGEN_IDEMPOTENCY_MODE, has a value that can't be used.
func New(store Store, opts ...Option) (*Guard, error) {
	if store == nil {
		return nil, errors.New("idempotency: no store; memstore.New is the simplest")
	}
	defaults := Guard{store, settings{
		mode:       cmp.Or(Mode(os.Getenv(modeVariable)), ModeBoth),
		wait:       30 * time.Second,
		lease:      10 * time.Second,
		maxRun:     time.Hour,
		successTTL: 7 * day,
		failureTTL: time.Hour,
		clock:      time.Now,
		random:     rand.Read,
		log:        slog.Default(),
	}}
	return defaults.with(opts)
}

// with returns a copy of g with opts applied.
func (g *Guard) with(opts []Option) (*Guard, error) {
	c := *g
	for _, opt := range opts {
		opt(&c.settings)
	}
	switch c.mode {
	case ModeBoth, ModeRead, ModeWrite, ModeOff:
	default:
		return nil, fmt.Errorf("idempotency: unknown mode %q: set %s or the mode option to off, read, write or both", c.mode, modeVariable)
	}
	if min(c.lease, c.maxRun, c.successTTL, c.failureTTL) < time.Millisecond {
		return nil, fmt.Errorf("idempotency: the lease (%v), the longest run (%v) and the lifetimes of success (%v) and failure (%v) must each be 1ms or more",
			c.lease, c.maxRun, c.successTTL, c.failureTTL)
	}
	return &c, nil
}

// now returns the time, as finely as stores keep it.
func (g *Guard) now() time.Time { return after(g.clock(), 0) }

func after(t time.Time, d time.Duration) time.Time { return t.Add(d).UTC().Truncate(time.Millisecond) }

func (g *Guard) newRunID() (string, error) {
	var id [16]byte
	if _, err := g.random(id[:]); err != nil {
		return "", fmt.Errorf("idempotency: making a run id: %w", err)
	}
	return hex.EncodeToString(id[:]), nil
}

// An Option changes a setting, for a guard or for one call.
type Option func(*settings)

// WithMode sets the mode. The default is REGEN_IDEMPOTENCY_MODE, else [ModeBoth].
func WithMode(m Mode) Option { return func(s *settings) { s.mode = m } }

// WithWait sets how long a duplicate waits for running work before it gets
// [ErrInProgress]. The default is 30 seconds; with 0 it is told at once.
func WithWait(d time.Duration) Option { return func(s *settings) { s.wait = d } }

// WithLease sets how long a claim outlives its last heartbeat, and so how soon a
// dead worker is replaced. The default is 10 seconds.
func WithLease(d time.Duration) Option { return func(s *settings) { s.lease = d } }

// WithMaxRun sets the longest run. After it the work's context is canceled and
// the key can be taken over. The default is an hour.
func WithMaxRun(d time.Duration) Option { return func(s *settings) { s.maxRun = d } }

// WithSuccessTTL sets how long a result is replayed. The default is 7 days. It
// undoes [WithKeepReplayed].
func WithSuccessTTL(d time.Duration) Option {
	return func(s *settings) { s.successTTL, s.keepReplayed = d, false }
}

// WithFailureTTL sets how long a failure is replayed. The default is an hour.
func WithFailureTTL(d time.Duration) Option { return func(s *settings) { s.failureTTL = d } }

// WithKeepReplayed sets the retention of a replay cache: a result that is never
// replayed goes after unused (0 means [DefaultUnused]), and one that was replayed
// stays until it is deleted. It undoes [WithSuccessTTL].
func WithKeepReplayed(unused time.Duration) Option {
	return func(s *settings) { s.successTTL, s.keepReplayed = cmp.Or(unused, DefaultUnused), true }
}

// WithAudit stores a call's parameters beside its outcome. Without it only their
// hash is stored. Under [WithAtMostOnce] the claim holds them too, up to 32 KiB,
// for whoever has to settle the run.
func WithAudit() Option { return func(s *settings) { s.audit = true } }

// WithAtMostOnce never runs work again when it is not known how a run ended: its
// worker died or panicked, its context ended, or it failed with an error of I/O
// such as a timeout. Calls then get [ErrOutcomeUnknown] until [Guard.Settle]. An
// error of I/O is found with errors.As, so wrap it with %w.
//
// Only the work's own [Retryable] frees the key. Any other failure is replayed
// for as long as a success. The mode is [ModeBoth] unless the call itself has
// [WithMode]. Given to a call, the option leaves its steps alone.
//
// The options of the run that claimed a key decide: a claim made without this one
// can be taken over, and one made with it can't, by any program.
func WithAtMostOnce() Option { return func(s *settings) { s.once, s.noOptOut = true, true } }

// WithKeyRequired refuses a call that has no Key with [ErrNoKey], where equal
// parameters would otherwise pass for a retry. Given to a guard, it spares the
// steps of work that has a Key or [WithOwnSteps].
func WithKeyRequired() Option { return func(s *settings) { s.keyRequired, s.noOptOut = true, true } }

// WithOwnSteps keeps the steps of a call that has no Key apart from those of other
// calls, as a Key does. Steps inherit it.
func WithOwnSteps() Option { return func(s *settings) { s.ownSteps = true } }

// WithRetryIf treats each error for which retry returns true as [Retryable]. Steps
// inherit it, and [WithAtMostOnce] overrules it.
func WithRetryIf(retry func(error) bool) Option { return func(s *settings) { s.retryIf = retry } }

// WithPartialJSON accepts parameters and results with data that JSON leaves out,
// such as unexported fields. That data is neither compared nor replayed.
//
// Parameters must still be UTF-8, and a struct among them that holds data must
// export some field. A result must still have JSON, which NaN has not.
func WithPartialJSON() Option { return func(s *settings) { s.partialJSON = true } }

const partialHint = "WithPartialJSON accepts the loss"

// WithLogger sets where the guard reports faults that no caller is told of, and
// each hit and miss at debug level. The default is [slog.Default].
func WithLogger(log *slog.Logger) Option { return func(s *settings) { s.log = cmp.Or(log, s.log) } }

// WithClock sets the source of the times in records. Timers still come from
// package time, which testing/synctest controls.
func WithClock(now func() time.Time) Option { return func(s *settings) { s.clock = now } }

// WithRand sets the source of run ids, which no two runs may share. Reads of r
// are serialized. The default is crypto/rand.
func WithRand(r io.Reader) Option {
	var mu sync.Mutex
	read := func(p []byte) (int, error) {
		mu.Lock()
		defer mu.Unlock()
		return io.ReadFull(r, p)
	}
	return func(s *settings) { s.random = read }
}

type modeKey struct{}

// ContextWithMode sets the mode of the calls made with ctx, nested ones too. It
// beats the guard's mode, and yields to a [WithMode] given to the call itself.
func ContextWithMode(ctx context.Context, m Mode) context.Context {
	return context.WithValue(ctx, modeKey{}, m)
}

// forCall returns the settings of one call.
func (g *Guard) forCall(ctx context.Context, opts []Option) (*Guard, error) {
	c := *g
	if m, ok := ctx.Value(modeKey{}).(Mode); ok {
		c.mode = m
	}
	if outer := runOf(ctx); outer != nil {
		outer.inherit(&c.settings)
	}
	call, err := c.with(opts)
	if err == nil && call.once && c.mode != ModeBoth {
		c.mode = ModeBoth // a mode that was meant for a cache must not repeat a payment
		return c.with(opts)
	}
	return call, err
}

// inherit makes s the settings of a step of work with this heritage.
func (h heritage) inherit(s *settings) {
	s.keyed, s.keyRequired = h.keyed, s.keyRequired && !h.keyed
	s.noOptOut, s.ownSteps = s.noOptOut || h.noOptOut, s.ownSteps || h.ownSteps
	if h.retryIf != nil {
		s.retryIf = h.retryIf
	}
}
