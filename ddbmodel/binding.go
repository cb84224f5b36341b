package ddbmodel

import (
	"context"
	"errors"
	"time"
)

// Binding ties a caller's idempotency key to one request. Without it, the same
// key on another page would land in another partition and pass unnoticed.
type Binding struct {
	Hash    string    // of the request's inputs
	Page    Partition // where its record is
	URL     string    // the page's, for people to read
	Expires time.Time
}

type bindingItem struct {
	key
	Version int       `dynamodbav:"v"`
	Hash    string    `dynamodbav:"request_hash"`
	Page    Partition `dynamodbav:"page"`
	URL     string    `dynamodbav:"url,omitempty"`
	TTL     int64     `dynamodbav:"ttl"`
}

// Bind stores b at a [KeyPartition], and reports whether it was already there.
// If the key is bound to other inputs, the error is [ErrMismatch].
func (t *Table) Bind(ctx context.Context, at Partition, b Binding, now time.Time) (known bool, err error) {
	it := bindingItem{key: bindingKey(at), Version: version, Hash: b.Hash, Page: b.Page, URL: b.URL, TTL: seconds(b.Expires)}
	if _, err := t.send(ctx, put(it, gone(now))); !errors.Is(err, errCondition) {
		return false, err
	}
	switch old, err := t.Binding(ctx, at, now); {
	case err != nil:
		return false, err
	case old == nil:
		return t.Bind(ctx, at, b, now) // collected just now
	case old.Hash != b.Hash:
		return true, ErrMismatch
	default:
		return true, nil
	}
}

// Binding returns the binding at a [KeyPartition], or nil if there is none.
func (t *Table) Binding(ctx context.Context, at Partition, now time.Time) (*Binding, error) {
	raw, err := t.get(ctx, bindingKey(at))
	if err != nil {
		return nil, err
	}
	var it bindingItem
	if err := decode(raw, &it); err != nil || it.TTL <= now.Unix() {
		return nil, err
	}
	return &Binding{Hash: it.Hash, Page: it.Page, URL: it.URL, Expires: time.Unix(it.TTL, 0)}, nil
}
