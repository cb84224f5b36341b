package idemhttp

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/internal/strict"
)

// operation returns a client's request as the guard knows it, given its caller's scope.
func (t *Transport) operation(r *http.Request, scope string, body []byte) (operation, error) {
	// Version 1 of the format named each record by these alone.
	content := idempotency.Call{
		Name: cmp.Or(r.Method, http.MethodGet) + " " + r.URL.Host + r.URL.EscapedPath(), Version: t.Version,
		Scope: scope, Params: newParams(r, r.URL.String(), body),
	}

	signed := signatureOf(r)
	op := operation{guard: t.Guard, opts: t.With, call: content}
	if signed.accessKey != "" {
		op.call.Scope, _ = t.Identity.scopeAs(r, signed.signer())
	}
	header, key, marks := keyOf(r.Header)
	if marks = append(marks, signed.asks(r)...); len(marks) == 0 {
		op.formerly(content)
		return op, nil
	}

	// The content stays in the record's name: whether a key may be used again with
	// other content is for the service to say.
	id, err := op.call.ID(r.Context())
	op.call.Key, op.call.Version = key, digest(append(marks, id))
	op.former = []formerCall{{content, outgoing{t.Guard, op.call, header}.inherits}}
	if key == "" {
		return op, err
	}

	// But at most once is for a service that says nothing, so there the key names the
	// record. Each name is looked for under the other, as the option may come and go.
	other := op.call
	other.Version = digest([]string{"version " + t.Version, "target " + r.Header.Get("X-Amz-Target")})
	other.Compared = []any{comparedParams(r, body, inflate(body, t.limit())), digest(marks)}
	if strict.Ask(r.Context(), t.Guard, t.With).AtMostOnce {
		op.call, other = other, op.call
	}
	op.former = slices.Insert(op.former, 0, formerCall{Call: other})
	return op, err
}

// keyOf returns the idempotency key in h and the name of its header, which varies
// with the service, and "name: value" for each field that has such a name. Of
// several, the key is the first that is called one, or else the first.
func keyOf(h http.Header) (header, key string, found []string) {
	isKey := func(name string) bool { return strings.HasSuffix(strings.ToLower(name), "key") }
	for _, name := range slices.Sorted(maps.Keys(h)) {
		lower := strings.ToLower(name)
		if !strings.Contains(lower, "idempoten") && lower != "paypal-request-id" && lower != "repeatability-request-id" {
			continue
		}
		for _, value := range h[name] {
			if value = strings.Trim(value, `" `); value == "" {
				continue
			}
			if key == "" || isKey(name) && !isKey(header) {
				header, key = name, value
			}
			found = append(found, lower+": "+value)
		}
	}
	return header, key, found
}

// outgoing is a client's request that has a key or signed headers.
type outgoing struct {
	guard  *idempotency.Guard
	call   idempotency.Call
	header string // that has its key
}

// inherits reports whether rec, which is named by content alone, was made for this
// request. A record that is not Exact was made for one of the requests with that
// content, and may not say which. The first to ask is then taken for its retry, and
// all others for new requests.
func (o outgoing) inherits(ctx context.Context, rec idempotency.Record) (bool, error) {
	var got reply
	if rec.State == idempotency.Running {
		return false, idempotency.ErrInProgress
	} else if json.Unmarshal(rec.Result, &got) != nil || got.Status == 0 || got.Exact {
		return false, nil //nolint:nilerr // it has no reply to inherit
	}
	if echoed := strings.Trim(got.Header.Get(o.header), `" `); echoed != "" {
		return echoed == o.call.Key, nil
	}

	lifetime := rec.ExpiresAt.Sub(rec.EndedAt)
	if rec.KeepReplayed {
		lifetime = 100 * 365 * 24 * time.Hour
	}
	run, _ := idempotency.RunFromContext(ctx)
	heir := idempotency.Call{Scope: "idemhttp", Name: "heir", Key: rec.RunID, Params: o.call.Version}
	res, err := idempotency.Do(ctx, o.guard, heir, func(context.Context) (bool, error) { return true, nil },
		idempotency.WithMode(run.Mode), idempotency.WithSuccessTTL(lifetime))
	if errors.Is(err, idempotency.ErrKeyReused) {
		return false, nil
	}
	if err == nil && !res.Replayed {
		slog.WarnContext(ctx, "idempotency: a request was taken for the retry of an equal one from before the upgrade, and not sent", "key", o.call.Key, "id", rec.ID)
	}
	return err == nil, err
}
