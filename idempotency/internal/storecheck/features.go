package storecheck

import (
	"context"
	"errors"
	"io"
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/regen/regen/idempotency"
)

// Features checks, through a guard, what the four stores do beyond the public
// suite: closed keys, and the fields of a record that another store may drop.
func Features(t *testing.T, open func(*testing.T) idempotency.Store) {
	for name, check := range map[string]func(*user){
		"dead worker":       deadWorker,
		"settled success":   settledSuccess,
		"settled failure":   settledFailure,
		"settled as free":   settledAsFree,
		"freed by its work": freedByItsWork,
		"audited claim":     auditedClaim,
		"compared":          compared,
		"compared later":    comparedLater,
		"labels":            labels,
	} {
		t.Run(name, func(t *testing.T) {
			u := &user{T: t, now: time.Now().UTC().Truncate(time.Second)}
			u.guard = guardAt(t, open(t), &u.now)
			check(u)
		})
	}
}

// A user has a guard, on a clock that moves when it is told to.
type user struct {
	*testing.T
	guard *idempotency.Guard
	now   time.Time
}

const month = 30 * 24 * time.Hour

// atMostOnce has a lease that needs no heartbeat, so nothing else reads the clock.
var atMostOnce = []idempotency.Option{idempotency.WithAtMostOnce(), idempotency.WithLease(time.Hour), idempotency.WithSuccessTTL(month)}

func (u *user) is(err, want error) {
	u.Helper()
	if !errors.Is(err, want) {
		u.Fatalf("got the error %v, want %v", err, want)
	}
}

// try offers work that returns value, and returns what the call gets.
func (u *user) try(call idempotency.Call, value string, outcome error, opts ...idempotency.Option) (idempotency.Result[string], error) {
	return idempotency.Do(u.Context(), u.guard, call, func(context.Context) (string, error) { return value, outcome }, opts...)
}

// gets offers work that returns value, and checks what the call gets.
func (u *user) gets(call idempotency.Call, value, want string, wantErr error, opts ...idempotency.Option) {
	u.Helper()
	res, err := u.try(call, value, nil, opts...)
	if u.is(err, wantErr); res.Value != want {
		u.Fatalf("got %.20q, want %.20q", res.Value, want)
	}
}

// record returns the store's one record, once Get and List agree on it.
func (u *user) record() idempotency.Record {
	u.Helper()
	for listed, err := range u.guard.List(u.Context()) {
		u.is(err, nil)
		rec, err := u.guard.Get(u.Context(), listed.ID)
		if u.is(err, nil); rec.State != listed.State || rec.Lifetime != listed.Lifetime ||
			rec.ComparedHash != listed.ComparedHash || !maps.Equal(rec.Labels, listed.Labels) {
			u.Fatalf("Get shows %+v, and List %+v", rec, listed)
		}
		return rec
	}
	u.Fatal("no record is listed")
	return idempotency.Record{}
}

// settle leaves the outcome of paid unknown, and then gives it one.
func (u *user) settle(result any, outcome error) {
	u.Helper()
	_, err := u.try(paid, "", io.EOF, atMostOnce...)
	u.is(err, idempotency.ErrOutcomeUnknown)
	u.gets(paid, "again", "", idempotency.ErrOutcomeUnknown)
	u.is(u.guard.Settle(u.Context(), u.record(), result, outcome), nil)
}

func deadWorker(u *user) {
	_, err := idempotency.Do(u.Context(), u.guard, paid, func(context.Context) (string, error) {
		u.gets(paid, "again", "", idempotency.ErrInProgress)
		rec := u.record()
		if rec.State != idempotency.Running || rec.Lifetime != month || !rec.Deadline.Equal(u.now.Add(time.Hour)) {
			u.Errorf("the claim is %+v", rec)
		}
		u.is(u.guard.Settle(u.Context(), rec, "early", nil), idempotency.ErrNotUnknown)

		for _, later := range []time.Duration{time.Hour, 120 * month} {
			u.now = u.now.Add(later)
			u.gets(paid, "again", "", idempotency.ErrOutcomeUnknown, atMostOnce...)
			u.gets(paid, "again", "", idempotency.ErrOutcomeUnknown)
		}
		if n, err := u.guard.Clear(u.Context()); n != 0 || err != nil || u.record().State != idempotency.Unknown {
			u.Errorf("Clear = %d, %v, and left %+v", n, err, u.record())
		}
		return "late", u.guard.Settle(u.Context(), rec, "settled", nil)
	}, atMostOnce...)
	u.is(err, idempotency.ErrClaimLost)
	u.gets(paid, "again", "settled", nil)
}

func auditedClaim(u *user) {
	audited := append([]idempotency.Option{idempotency.WithAudit()}, atMostOnce...)
	for params, want := range map[string]string{"500 cents": `"500 cents"`, strings.Repeat("large ", 100_000): ""} {
		call := idempotency.Call{Key: params[:5], Params: params}
		for range 2 { // the second claim replaces the record that freed the key
			_, err := u.try(call, "", io.EOF, audited...)
			u.is(err, idempotency.ErrOutcomeUnknown)
			rec, err := u.guard.Check(u.Context(), call)
			if u.is(err, nil); string(rec.Input) != want || rec.Size != int64(len(want)) {
				u.Errorf("the closed key has the input %.20q and the size %d, want %q", rec.Input, rec.Size, want)
			}
			u.is(u.guard.Settle(u.Context(), rec, nil, idempotency.Retryable(io.EOF)), nil)
		}
	}
}

func settledSuccess(u *user) {
	u.settle(largeResult, nil)
	u.gets(paid, "again", largeResult, nil, atMostOnce...)
	rec := u.record()
	if rec.Lifetime != 0 || !rec.ExpiresAt.Equal(u.now.Add(month)) {
		u.Errorf("the outcome has the lifetime %v, and expires at %v", rec.Lifetime, rec.ExpiresAt)
	}
	u.is(u.guard.Settle(u.Context(), rec, "twice", nil), idempotency.ErrNotUnknown)
}

func settledFailure(u *user) {
	u.settle(nil, errors.New("declined"))
	_, err := u.try(paid, "again", nil)
	if recorded, ok := errors.AsType[*idempotency.RecordedError](err); !ok || recorded.Message != "declined" || !recorded.Until.Equal(u.now.Add(month)) {
		u.Errorf("the replay is %#v", err)
	}
}

func settledAsFree(u *user) {
	u.settle(nil, idempotency.Retryable(io.EOF))
	u.isFree()
}

func freedByItsWork(u *user) {
	_, err := u.try(paid, "", idempotency.Retryable(io.EOF), atMostOnce...)
	u.is(err, io.EOF)
	u.isFree()
}

func (u *user) isFree() {
	u.Helper()
	_, err := u.guard.Check(u.Context(), paid)
	u.is(err, idempotency.ErrNotFound)
	u.gets(paid, "second", "second", nil, atMostOnce...)
	u.gets(paid, "third", "second", nil)
}

func delivery(envelope string, body any) idempotency.Call {
	return idempotency.Call{Key: "event-1", Params: envelope, Compared: body}
}

func compared(u *user) {
	_, err := idempotency.Do(u.Context(), u.guard, delivery("a", "pay"), func(context.Context) (string, error) {
		u.gets(delivery("b", "pay"), "again", "", idempotency.ErrInProgress)
		u.gets(delivery("a", "refund"), "again", "", idempotency.ErrKeyReused)
		u.now = u.now.Add(time.Hour)
		u.gets(delivery("b", "pay"), "taken over", "taken over", nil)
		return "late", nil
	}, idempotency.WithLease(time.Hour))
	u.is(err, idempotency.ErrClaimLost)

	u.gets(delivery("c", "pay"), "again", "taken over", nil)
	u.gets(delivery("b", nil), "again", "taken over", nil)
	u.gets(delivery("b", "refund"), "again", "", idempotency.ErrKeyReused)
	u.gets(delivery("c", nil), "again", "", idempotency.ErrKeyReused)
	if rec := u.record(); rec.ComparedHash == "" || rec.Hits != 2 {
		u.Errorf("the record is %+v", rec)
	}
}

// comparedLater meets a record that was made without Compared, and no hit gives it one.
func comparedLater(u *user) {
	u.gets(delivery("a", nil), "first", "first", nil)
	u.gets(delivery("a", "pay"), "again", "first", nil)
	u.gets(delivery("a", "another part"), "again", "first", nil)
	u.gets(delivery("b", "pay"), "again", "", idempotency.ErrKeyReused)
}

func labels(u *user) {
	want := map[string]string{"model": "large", "": "no name", `a.b "c"`: "é\n\x00<"}
	_, err := idempotency.Do(u.Context(), u.guard, paid, func(ctx context.Context) (string, error) {
		for name, value := range want {
			idempotency.Label(ctx, name, value)
		}
		return "first", nil
	})
	u.is(err, nil)
	u.gets(paid, "again", "first", nil)
	if got := u.record().Labels; !maps.Equal(got, want) {
		u.Errorf("the labels are %q, want %q", got, want)
	}
}
