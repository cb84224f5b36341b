package idempotency

import (
	"context"
	"encoding/hex"
	"fmt"
	"maps"
	"math"
	"sync"

	"github.com/regen/regen/idempotency/internal/canonical"
)

// A Run describes guarded work to itself.
type Run struct {
	// ID names the record, and RunID this attempt at it.
	ID, RunID string

	// Key is a UUID that every attempt at the record shares. Pass it to a service
	// that takes an idempotency key, and that service does the work once even if a
	// crash makes the guard run it again. Give each such request a step of its own.
	// It is made from ID and, if the store has a method Namespace, from that. So
	// programs that share an account at the service need a namespace or a scope each.
	Key string

	// Mode is the call's mode. The rest say whether it has [WithAudit] and
	// [WithAtMostOnce].
	Mode              Mode
	Audit, AtMostOnce bool

	// Staged says that the work has called [Stage].
	Staged bool
}

// RunFromContext returns the innermost run that ctx belongs to, and whether there
// is one.
func RunFromContext(ctx context.Context) (Run, bool) {
	r := runOf(ctx)
	if r == nil {
		return Run{}, false
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	return Run{
		ID: r.id, RunID: r.runID, Key: r.key(), Mode: r.mode, Audit: r.audit, AtMostOnce: r.once,
		Staged: len(r.writes) > 0 || r.refusal != nil,
	}, true
}

// key names the record among those of all namespaces, as a UUID of version 8.
// Other services store it, so it can never change.
func (r *running) key() string {
	id := r.id
	if store, ok := r.store.(interface{ Namespace() string }); ok && store.Namespace() != "" {
		id = canonical.Digest(store.Namespace(), id)
	}
	b, _ := hex.DecodeString(id) // it is a digest
	b[6], b[8] = b[6]&0x0f|0x80, b[8]&0x3f|0x80
	return fmt.Sprintf("%x-%x-%x-%x-%x", b[:4], b[4:6], b[6:8], b[8:10], b[10:16])
}

// running is what a run and its work share through the context.
type running struct {
	*Guard    // with the settings of the call
	id, runID string
	outer     *running // the run that this one is a step of

	mu     sync.Mutex
	cost   float64
	labels map[string]string
	stage
}

type runKey struct{}

func (g *Guard) begin(ctx context.Context, claim Record) (context.Context, *running) {
	r := &running{Guard: g, id: claim.ID, runID: claim.RunID, outer: runOf(ctx)}
	return context.WithValue(ctx, runKey{}, r), r
}

func runOf(ctx context.Context) *running {
	r, _ := ctx.Value(runKey{}).(*running)
	return r
}

// reported returns what the work has said of itself.
func (r *running) reported() (cost float64, labels map[string]string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.cost, maps.Clone(r.labels)
}

// ReportCost adds amount, in a currency of your choice, to the cost of the run
// that ctx belongs to and of the runs around it. Each replay counts that cost as
// saved. It does nothing outside guarded work, or if the sum would not be finite.
func ReportCost(ctx context.Context, amount float64) {
	for r := runOf(ctx); r != nil; r = r.outer {
		r.mu.Lock()
		if sum := r.cost + amount; !math.IsNaN(sum) && !math.IsInf(sum, 0) {
			r.cost = sum
		}
		r.mu.Unlock()
	}
}

// Label describes the run that ctx belongs to, for those who read its record or
// the statistics. A run keeps its first 8 labels, each cut to 1 KiB. It does
// nothing outside guarded work, or for an empty value.
func Label(ctx context.Context, name, value string) {
	const most, longest = 8, 1 << 10
	r := runOf(ctx)
	if r == nil || value == "" {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.labels == nil {
		r.labels = map[string]string{}
	}
	if name = clip(name, maxLabel); len(r.labels) < most || r.labels[name] != "" {
		r.labels[name] = clip(value, longest)
	}
}
