package isr

import (
	"context"
	"encoding/base64"
	"fmt"
	"io"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/regen/regen/ddbmodel"
)

// Coordinator is one instance's part in serving and regenerating a site. Any
// number of them may share a table. It is safe for concurrent use.
type Coordinator struct {
	cfg  Config
	site *site

	table  *ddbmodel.Table
	bucket *bucket
	queue  *queue // nil without one
	ledger *ledger

	memory  *memory
	budget  *budget
	renders *semaphore.Weighted
	pool    *pool

	// What visitors of one page would otherwise each do for themselves.
	reads     flights[ddbmodel.PageKey, *entry]
	downloads flights[*entry, *entry]
	misses    flights[ddbmodel.PageKey, *entry]
}

// New returns a Coordinator. It makes no call and starts no goroutine.
func New(cfg Config) (*Coordinator, error) {
	cfg = cfg.withDefaults()
	if err := cfg.validate(); err != nil {
		return nil, fmt.Errorf("isr: %w", err)
	}
	site, err := newSite(cfg)
	if err != nil {
		return nil, fmt.Errorf("isr: %w", err)
	}
	c := &Coordinator{
		cfg:     cfg,
		site:    site,
		memory:  newMemory(cfg.MemoryBytes),
		budget:  newBudget(max(cfg.MemoryBytes/2, cfg.MaxBodyBytes), cfg.StoreTimeout),
		renders: semaphore.NewWeighted(int64(cfg.MaxRenders)),
		pool:    newPool(cfg.MaxRenders),
	}
	c.table = ddbmodel.New(guardedTable{cfg.DynamoDB, newBreaker("DynamoDB", &c.cfg)}, cfg.Table)
	c.bucket = &bucket{cfg.S3, cfg.Bucket, newBreaker("S3", &c.cfg)}
	c.ledger = newLedger(c.table, cfg.PurgeLag, c.now)
	if cfg.QueueURL != "" {
		c.queue = &queue{cfg.SQS, cfg.QueueURL, newBreaker("SQS", &c.cfg)}
	}
	return c, nil
}

// Close waits for the renders that run behind stale pages, and starts no more.
// If ctx ends first, they are cancelled and give up their leases.
func (c *Coordinator) Close(ctx context.Context) error {
	return c.pool.drain(ctx)
}

// now is the wall clock's time. The monotonic clock may stand still while a
// machine sleeps, and pages and purges do not.
func (c *Coordinator) now() time.Time { return c.cfg.Now().Round(0) }

// token returns 120 random bits as text that is safe in any key or id.
func (c *Coordinator) token() string {
	var b [15]byte
	if _, err := io.ReadFull(c.cfg.Rand, b[:]); err != nil {
		panic("isr: Config.Rand failed: " + err.Error())
	}
	return base64.RawURLEncoding.EncodeToString(b[:])
}

// sleep waits for d, or returns why it could not.
func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// pollPause is how long to pause when a wait has lasted this long: little at
// first, as most renders are short, and more for one that drags on.
func pollPause(waited time.Duration) time.Duration {
	const least, usual, most = 20 * time.Millisecond, 70 * time.Millisecond, 500 * time.Millisecond
	return min(max(min(least+waited/2, usual), waited/10), most)
}
