package isr

import (
	"context"
	"slices"
	"time"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/isr/internal/instance"
	"github.com/regen/regen/isr/internal/route"
)

// LedgerQuery is how a cache at the origin follows purges. It dates each entry by the
// [Ledger.Number] that it knew when the work began, and asks about the entry's names.
// A shared request says in Regen-As-Of which number its render must have seen.
type LedgerQuery struct {
	// Cursor is from the [Ledger] before, if any.
	Cursor string `json:"cursor,omitempty"`
	// Paths and Tags are up to 1,000 names whose marks are wanted.
	Paths []string `json:"paths,omitempty"`
	Tags  []string `json:"tags,omitempty"`
	// Host picks the tenant, where [Config.Hosts] has several.
	Host string `json:"host,omitempty"`
}

// Ledger answers a [LedgerQuery]. A caller with one query in flight at a time is exact
// if it first forgets the marks that Changed or All void, and then keeps the new ones.
type Ledger struct {
	Number int64 `json:"number"` // of the last purge that has begun
	// Floor, unless it is 0, is a purge that has not said what it names. Nothing dated below it can be trusted.
	Floor  int64  `json:"floor"`
	Cursor string `json:"cursor"`

	Changed    []string `json:"changed"` // the targets whose marks may have risen since the query's cursor
	All        bool     `json:"all"`     // any may have
	Reset      bool     `json:"reset"`   // that cursor is another ledger's, whose numbers mean nothing here
	LagSeconds float64  `json:"lag_seconds"`

	Paths []Mark `json:"paths"` // in the query's order
	Tags  []Mark `json:"tags"`
}

// Mark holds the numbers of the latest purges that took in a name, or 0. They apply to what is dated below them.
type Mark struct {
	Targets []string `json:"targets"` // by which it can be purged
	Soft    int64    `json:"soft"`
	Hard    int64    `json:"hard"`
}

// Ledger reads the ledger afresh.
func (c *Coordinator) Ledger(ctx context.Context, q LedgerQuery) (Ledger, error) {
	names, err := c.site.Concerning(q.Host, q.Paths, q.Tags)
	if err != nil {
		return Ledger{}, err
	}
	head, err := c.settledHead(ctx, q.Cursor)
	if err != nil {
		return Ledger{}, err
	}
	marks, err := c.marks(ctx, names) // after the head, so that they are no older
	if err != nil {
		return Ledger{}, err
	}
	old, known := head.Recall(q.Cursor)
	changed, all := head.Changes(&old)
	reset := q.Cursor != "" && (!known || head.Issued < old.Issued || head.Done < old.Done)
	if all = all || !known || reset; all {
		changed = nil
	}
	return Ledger{
		Number: head.Issued, Floor: head.Unannounced(), Cursor: head.Cursor(),
		Changed: route.CDNTags(route.Distinct(changed)), All: all, Reset: reset, LagSeconds: max(c.purgeLag, 0).Seconds(),
		Paths: marks[:len(q.Paths):len(q.Paths)], Tags: marks[len(q.Paths):],
	}, nil
}

// settledHead gives a purge that is under way a moment to end, since a floor costs the
// caller its whole cache. One that had begun by the cursor has had that moment.
func (c *Coordinator) settledHead(ctx context.Context, cursor string) (ddbmodel.Head, error) {
	const moment = 500 * time.Millisecond
	for start := c.env.Now(); ; {
		head, err := c.table.Head(ctx)
		old, _ := head.Recall(cursor)
		if err != nil || head.Unannounced() <= max(old.Issued, 0) || !instance.Within(c.env.Now(), start, moment) {
			return head, err
		}
		if err := instance.Sleep(ctx, instance.PollPause(c.env.Now().Sub(start))); err != nil {
			return head, err
		}
	}
}

// marks returns the highest mark of each list of targets.
func (c *Coordinator) marks(ctx context.Context, names [][]ddbmodel.Target) ([]Mark, error) {
	targets := route.Distinct(slices.Concat(names...))
	read, err := c.table.Marks(ctx, targets)
	if err != nil {
		return nil, err
	}
	marks := make([]Mark, len(names))
	for i, name := range names {
		m := &marks[i]
		m.Targets = route.CDNTags(name)
		for _, target := range name {
			at, _ := slices.BinarySearch(targets, target)
			m.Soft, m.Hard = max(m.Soft, read[at].Soft), max(m.Hard, read[at].Hard)
		}
	}
	return marks, nil
}
