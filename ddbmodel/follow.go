package ddbmodel

import (
	"encoding/base64"
	"encoding/binary"
)

// A cache that has no access to the table follows the ledger through one that has.
// In place of the last head that it saw, it keeps that head's cursor.

// Cursor returns as much of h as [Head.Recall] needs.
func (h *Head) Cursor() string {
	b := binary.AppendVarint(binary.AppendVarint(nil, h.Issued), h.Done)
	for i := range h.slots {
		b = binary.AppendVarint(b, h.Issued-h.announced(i))
	}
	return base64.RawURLEncoding.EncodeToString(b)
}

// Recall returns the head that gave a cursor, fit only for comparing with h by
// its numbers and [Head.Changes]. It reports false for any other text.
func (h *Head) Recall(cursor string) (old Head, ok bool) {
	b, err := base64.RawURLEncoding.DecodeString(cursor)
	ok = err == nil
	next := func() int64 {
		v, n := binary.Varint(b)
		b, ok = b[max(n, 0):], ok && n > 0
		return v
	}
	old.Issued, old.Done = next(), next()
	for i, slot := range h.slots {
		if old.slots[i] = slot; old.Issued-next() != h.announced(i) {
			old.slots[i] = "another"
		}
	}
	return old, ok && len(b) == 0
}

// Unannounced returns the latest number, of those that the ring has room for, whose
// purge is under way or has died, or else 0. Its marks may be yet to rise.
func (h *Head) Unannounced() int64 {
	for n := h.Issued; n > max(h.Issued-ringSlots, 0); n-- {
		if h.announced(int(n%ringSlots)) != n {
			return n
		}
	}
	return 0
}

// announced returns the number in a slot, or 0.
func (h *Head) announced(slot int) int64 {
	if len(h.slots[slot]) < 8 {
		return 0
	}
	return int64(binary.BigEndian.Uint64([]byte(h.slots[slot][:8])))
}
