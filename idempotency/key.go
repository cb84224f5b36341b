package idempotency

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/regen/regen/idempotency/internal/canonical"
	"github.com/regen/regen/idempotency/internal/faithful"
)

// A Call identifies a piece of work. It needs a Key or a Name.
type Call struct {
	// Key is the caller's own key. Without one, Params takes its place.
	Key string

	// Scope keeps the keys of one flow or user apart from the others'. The
	// default is the context's; see [ScopeFromContext].
	Scope string

	// Name says which step this is. A new Version retires its old results.
	Name, Version string

	// Title is shown to operators where there is no Name. It is no part of the ID.
	Title string

	// Params is the input. It is compared as canonical JSON: white space, string
	// escapes and the order of object members don't count, the order of array items
	// does, and numbers stay as written, so 1 and 1.0 differ. Pass JSON text as a
	// json.RawMessage.
	Params any

	// Compared, unless it is nil, is the part of the input that counts: two calls
	// that agree on it are one, whatever else their Params hold. Under a Key, a
	// record that was made without it is still matched by Params. With no Key it
	// names the record in place of Params, so adding it retires old results.
	Compared any
}

// ID returns the name of the call's record: in hex, the SHA-256 of its scope,
// name, version, and key or else compared parameters.
func (c Call) ID(ctx context.Context) (string, error) {
	rec, err := c.record(ctx)
	return rec.ID, err
}

// record returns the fields of a record that the call decides.
func (c Call) record(ctx context.Context) (Record, error) {
	if c.Key == "" && c.Name == "" {
		return Record{}, errors.New("idempotency: the call has neither a key nor a name to derive one from")
	}
	input, err := canonical.Marshal(c.Params)
	if err != nil {
		return Record{}, c.badParams(err)
	}
	rec := Record{Key: clip(c.Key, maxLabel), Name: clip(cmp.Or(c.Name, c.Title), maxLabel), InputHash: canonical.Digest(string(input)), Input: input}
	if c.Compared != nil {
		compared, err := canonical.Marshal(c.Compared)
		if err != nil {
			return Record{}, c.badParams(err)
		}
		rec.ComparedHash = canonical.Digest(string(compared))
	}
	kind, value := "key", c.Key
	if c.Key == "" {
		// Calls that share such a record have one input, whichever field holds it.
		rec.InputHash = cmp.Or(rec.ComparedHash, rec.InputHash)
		kind, value = "params", rec.InputHash
	}
	rec.ID = canonical.Digest(c.scope(ctx), c.Name, c.Version, kind, value)
	return rec, nil
}

// checkInput refuses an input that JSON shows in part, since another that differs
// in the rest would be given its result.
func (c Call) checkInput() error {
	input := c.Params
	if c.Compared != nil {
		input = c.Compared
	}
	if err := faithful.Input(input); err != nil {
		return c.badParams(fmt.Errorf("%w; %s", err, partialHint))
	}
	return nil
}

func (c Call) badParams(err error) error {
	return fmt.Errorf("idempotency: parameters of %q: %w", cmp.Or(c.Name, c.Key), err)
}

func (c Call) scope(ctx context.Context) string { return cmp.Or(c.Scope, ScopeFromContext(ctx)) }

// innerScope returns the scope of the steps nested in c. A caller's key is part
// of it, or two orders for the same amount would share one "charge" step; and
// so is the name beside it, or shipping and refunding one order would share theirs.
// With ownSteps, the record's id stands in for a key.
func (c Call) innerScope(ctx context.Context, id string, ownSteps bool) string {
	scope := c.scope(ctx)
	if c.Key == "" && ownSteps {
		return scope + "/;" + id
	}
	if c.Key != "" {
		scope += "/" + url.PathEscape(c.Key)
		if c.Name != "" {
			scope += ";" + url.PathEscape(c.Name)
		}
	}
	return scope
}

type scopeKey struct{}

// ContextWithScope sets the scope, such as a flow id, of the calls made with ctx
// that name none.
func ContextWithScope(ctx context.Context, scope string) context.Context {
	return context.WithValue(ctx, scopeKey{}, scope)
}

// ScopeFromContext returns the scope set by [ContextWithScope]. Inside guarded
// work it returns the enclosing call's scope. If that call has its own key, "/key"
// follows, or "/key;name" if it also has a name, each path-escaped. If it has
// none, "/;id" follows under [WithOwnSteps].
func ScopeFromContext(ctx context.Context) string {
	scope, _ := ctx.Value(scopeKey{}).(string)
	return scope
}

// Limits on the text that a record holds outside its result, in bytes.
const (
	maxLabel   = 256
	maxMessage = 8 << 10
)

// clip returns at most n bytes of s, as valid UTF-8.
func clip(s string, n int) string { return strings.ToValidUTF8(s[:min(len(s), n)], "") }
