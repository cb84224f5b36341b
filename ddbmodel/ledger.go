package ddbmodel

import (
	"context"
	"encoding/binary"
	"strconv"
	"time"

	"golang.org/x/sync/errgroup"
)

// The ring's size and the most targets that a slot names. Full, they make a
// head of about 3.5 KB, which is one read unit.
const (
	ringSlots   = 32
	slotTargets = 12
)

// Head is the purge ledger's summary, which every instance polls. The zero
// value is the head of a table that has seen no purge.
type Head struct {
	Issued int64 // the highest number given to a purge
	Done   int64 // how many times a purge has been announced

	// A slot holds a purge's number and then its targets, 8 bytes each. One
	// with the number alone stands for too many targets to name.
	slots [ringSlots]string
}

// Changes returns the targets whose marks may have risen since the head was
// old. If that cannot be told, as when the ring has wrapped, all is true.
func (h *Head) Changes(old *Head) (targets []Target, all bool) {
	var changed int64
	for i, slot := range h.slots {
		if slot == old.slots[i] {
			continue
		}
		changed++
		all = all || len(slot) <= 8
		for at := 8; at+8 <= len(slot); at += 8 {
			targets = append(targets, Target(binary.BigEndian.Uint64([]byte(slot[at:at+8]))))
		}
	}
	return targets, all || changed != h.Done-old.Done
}

func slotName(i int64) string { return "s" + strconv.FormatInt(i, 10) }

func encodeSlot(n int64, targets []Target) []byte {
	slot := binary.BigEndian.AppendUint64(nil, uint64(n))
	if len(targets) <= slotTargets {
		for _, target := range targets {
			slot = binary.BigEndian.AppendUint64(slot, uint64(target))
		}
	}
	return slot
}

func decodeHead(raw item) (Head, error) {
	if raw == nil {
		return Head{}, nil
	}
	var it struct {
		Issued int64 `dynamodbav:"issued"`
		Done   int64 `dynamodbav:"done"`
	}
	err := decode(raw, &it)
	h := Head{Issued: it.Issued, Done: it.Done}
	for i := range h.slots {
		h.slots[i] = text(raw[slotName(int64(i))])
	}
	return h, err
}

// Head reads the ledger's head.
func (t *Table) Head(ctx context.Context) (Head, error) {
	raw, err := t.get(ctx, headKey)
	if err != nil {
		return Head{}, err
	}
	return decodeHead(raw)
}

// Mark holds the numbers of a target's latest purges, 0 for none. A purge
// applies to a page whose [Meta.AsOf] is below its number.
type Mark struct {
	Soft int64 `dynamodbav:"soft"`
	Hard int64 `dynamodbav:"hard"`

	// The target of a site's [Release] has its ID and Number instead.
	Release  string `dynamodbav:"release"`
	Released int64  `dynamodbav:"released"`
}

// Marks reads the marks of distinct targets, in their order.
func (t *Table) Marks(ctx context.Context, targets []Target) ([]Mark, error) {
	keys := make([]key, len(targets))
	for i, target := range targets {
		keys[i] = markKey(target)
	}
	items, err := t.getAll(ctx, keys)
	if err != nil {
		return nil, err
	}
	marks := make([]Mark, len(targets))
	for i, k := range keys {
		if err := decode(items[k], &marks[i]); err != nil {
			return nil, err
		}
	}
	return marks, nil
}

// Purge enters a purge of targets in the ledger, and returns its number and
// the head that announced it. The marks stay until keep, which must be after
// every page that they apply to has expired.
//
// A purge that stops between steps blocks nothing, and can be made again. A
// step that the SDK repeats skips a number or counts twice in Done, which costs
// readers their cached marks and nothing else.
func (t *Table) Purge(ctx context.Context, targets []Target, soft bool, keep time.Time) (int64, Head, error) {
	n, head, err := t.purge(ctx, targets, soft, keep)
	if err == nil && head.Issued-n >= ringSlots {
		// It was too slow to show in [Head.Unannounced] to its end, so a cache at the
		// origin may have given old content to renders that are dated after it.
		return t.purge(ctx, targets, soft, keep)
	}
	return n, head, err
}

func (t *Table) purge(ctx context.Context, targets []Target, soft bool, keep time.Time) (int64, Head, error) {
	// 1. Take a number.
	head, err := t.updateHead(ctx, set().Add(attr("issued"), value(1)))
	if err != nil {
		return 0, Head{}, err
	}
	n := head.Issued

	// 2. Raise each target's mark to it.
	level := "hard"
	if soft {
		level = "soft"
	}
	const concurrency = 16
	group, groupCtx := errgroup.WithContext(ctx)
	group.SetLimit(concurrency)
	for _, target := range targets {
		group.Go(func() error { return t.raise(groupCtx, target, level, n, keep) })
	}
	if err := group.Wait(); err != nil {
		return 0, Head{}, err
	}

	// 3. Announce it, so that instances drop the marks that they hold.
	head, err = t.updateHead(ctx, announce(n, targets))
	return n, head, err
}

func announce(n int64, targets []Target) changes {
	return set().Add(attr("done"), value(1)).Set(attr(slotName(n%ringSlots)), value(encodeSlot(n, targets)))
}

// raise sets one of the numbers in a target's MARK item to n, unless it is higher.
func (t *Table) raise(ctx context.Context, target Target, name string, n int64, keep time.Time) error {
	level := attr(name)
	raise := set().Set(level, value(n)).Set(attr("ttl"), value(seconds(keep)))
	return t.ensure(ctx, update(markKey(target), raise, level.AttributeNotExists().Or(level.LessThan(value(n)))))
}

func (t *Table) updateHead(ctx context.Context, u changes) (Head, error) {
	raw, err := t.send(ctx, write{key: headKey, update: &u})
	if err != nil {
		return Head{}, err
	}
	return decodeHead(raw)
}
