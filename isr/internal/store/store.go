// Package store is where an instance finds pages: its memory, the table, the
// bucket and the purge ledger, with each AWS service behind a breaker.
//
// A [Store] can read pages and purge them. Only a [Writer] can add one.
package store

import (
	"context"
	"fmt"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/isr/internal/instance"
	"github.com/regen/regen/isr/internal/policy"
	"github.com/regen/regen/isr/internal/route"
)

// markLife outlasts every page that a mark can apply to, since none lives
// longer than its body.
const markLife = policy.BodyLife + 7*24*time.Hour

// Config describes a store, in the terms of isr.Config.
type Config struct {
	DynamoDB                  ddbmodel.Client
	S3                        S3Client
	SQS                       SQSClient
	Table, Bucket, QueueURL   string
	PurgeLag, CDNTTL          time.Duration
	MaxBodyBytes, MemoryBytes int64
	Invalidate                func(ctx context.Context, tags []string) error
}

// A caller is who waits for a call to AWS, which decides how long it may take.
type caller int

const (
	visitor caller = iota
	worker
)

// Store is the store as one kind of caller uses it.
type Store struct {
	*state
	caller caller
	table  *ddbmodel.Table
	bucket bucket
	Queue  *Queue // nil without one
}

// state is what an instance has once.
type state struct {
	env     *instance.Env
	cfg     Config
	tables  [2]*ddbmodel.Table // by caller
	dynamo  *breaker
	memory  memory
	budget  *budget
	ledger  *ledger
	traces  *otter.Cache[ddbmodel.Target, trace]
	doubted instance.Gate // paces a warning

	// What visitors of one page would otherwise each do for themselves.
	reads     instance.Flights[ddbmodel.PageKey, *Entry]
	downloads instance.Flights[*Entry, *Entry]
	Misses    instance.Flights[ddbmodel.PageKey, *Entry]
}

// New returns one store twice: for calls that a visitor waits for, and for all others.
func New(cfg Config, env *instance.Env) (visitors, workers Writer) {
	const maxTraces = 10_000
	shared := &state{env: env, cfg: cfg, memory: newMemory(cfg.MemoryBytes), ledger: newLedger(cfg.PurgeLag, env.Now)}
	shared.budget = newBudget(cfg, shared.memory)
	shared.traces = otter.Must(&otter.Options[ddbmodel.Target, trace]{MaximumSize: maxTraces})
	dynamo, s3, sqs := &breaker{service: "DynamoDB", env: env}, &breaker{service: "S3", env: env}, &breaker{service: "SQS", env: env}
	shared.dynamo = dynamo
	open := func(c caller) Writer {
		shared.tables[c] = ddbmodel.New(guardedTable{cfg.DynamoDB, guard{dynamo, c}}, cfg.Table)
		s := &Store{state: shared, caller: c, table: shared.tables[c], bucket: bucket{cfg.S3, cfg.Bucket, guard{s3, c}}}
		if cfg.QueueURL != "" {
			s.Queue = &Queue{cfg.SQS, cfg.QueueURL, guard{sqs, c}}
		}
		return Writer{s}
	}
	return open(visitor), open(worker)
}

// Purge enters a purge in the ledger, and tells the CDN.
func (s *Store) Purge(ctx context.Context, targets []ddbmodel.Target, soft bool) (int64, error) {
	n, err := s.PurgeHere(ctx, targets, soft)
	if err == nil && s.cfg.Invalidate != nil {
		if err := s.cfg.Invalidate(ctx, route.CDNTags(targets)); err != nil {
			return 0, fmt.Errorf("purge %d was made, but the CDN was not told, so send it again: %w", n, err)
		}
	}
	return n, err
}

// PurgeHere only enters it in the ledger.
func (s *Store) PurgeHere(ctx context.Context, targets []ddbmodel.Target, soft bool) (int64, error) {
	asked := s.env.Now()
	n, head, err := s.table.Purge(ctx, targets, soft, asked.Add(markLife))
	if err != nil {
		return 0, fmt.Errorf("purge: %w", err)
	}
	s.ledger.observe(head, asked)
	s.env.Observe(instance.Purge, 0)
	s.env.Log.InfoContext(ctx, "purged", "number", n, "targets", len(targets), "soft", soft)
	return n, nil
}

// Horizon returns the number of the last purge that has to be known to one who
// arrived at since, or of a later one. If the table is down, it is the last that is known.
func (s *Store) Horizon(ctx context.Context, since time.Time) int64 {
	_ = s.ledger.refresh(ctx, s.table, since) // the breaker reports a failure
	return s.Issued()
}

// Well reports whether the table and the bucket both answered when they were last called.
func (s *Store) Well() bool { return s.dynamo.rest.Load() == nil && s.bucket.guard.rest.Load() == nil }

// Issued is the number of the last purge that this instance knows of.
func (s *Store) Issued() int64 { return s.ledger.view.Load().head.Issued }

// Traced reports whether a query, a variant or the data of a page has been
// rendered since its path was last purged.
func (s *Store) Traced(ctx context.Context, p route.Page) (bool, error) {
	return s.table.Traced(ctx, p.Plain().Target())
}
