package ddbstore_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/ddbstore"
	"github.com/regen/regen/idempotency/internal/storecheck"
	"github.com/regen/regen/idempotency/storetest"
	"github.com/regen/regen/internal/awstest"
	"github.com/regen/regen/internal/emulator"
)

const day = 24 * time.Hour

var large = strings.Repeat("x", 2<<20)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// An account is a store, and a guard on it, in an AWS account of their own.
type account struct {
	*awstest.AWS
	t     *testing.T
	store *ddbstore.Store
	guard *idempotency.Guard
	runs  int
}

func open(t *testing.T) *account { return openIn(t, awstest.New(t), "") }

// openOnKumo uses the emulator of "regen dev", which reads expressions in its own way.
func openOnKumo(t *testing.T) *account {
	if os.Getenv("REGEN_TEST_ENDPOINT") == "" {
		e, err := emulator.Start("")
		must(t, err)
		t.Setenv("REGEN_TEST_ENDPOINT", e.Endpoint)
	}
	return open(t)
}

func openIn(t *testing.T, aws *awstest.AWS, namespace string) *account {
	store, err := ddbstore.New(ddbstore.Config{DynamoDB: aws.DynamoDB, Table: aws.Table, S3: aws.S3, Bucket: aws.Bucket, Namespace: namespace})
	must(t, err)
	guard, err := idempotency.New(store, idempotency.WithLease(time.Hour))
	must(t, err)
	return &account{AWS: aws, t: t, store: store, guard: guard}
}

// withoutBucket returns a second guard on the table, with this client and no other.
func (a *account) withoutBucket(client ddbstore.DynamoDBClient) *account {
	store, err := ddbstore.New(ddbstore.Config{DynamoDB: client, Table: a.Table})
	must(a.t, err)
	guard, err := idempotency.New(store, idempotency.WithLease(time.Hour))
	must(a.t, err)
	return &account{AWS: a.AWS, t: a.t, store: store, guard: guard}
}

func (a *account) try(value string, opts ...idempotency.Option) (idempotency.Result[string], error) {
	return idempotency.Do(a.t.Context(), a.guard, idempotency.Call{Key: "key"}, func(context.Context) (string, error) {
		a.runs++
		return value, nil
	}, opts...)
}

// do runs or replays work that returns value, and returns the calls that took.
func (a *account) do(value string, opts ...idempotency.Option) (ops string) {
	a.t.Helper()
	a.Reset()
	if res, err := a.try(value, opts...); err != nil || res.Value != value || !res.Recorded {
		a.t.Fatalf("Do = %.20q, %v; recorded = %v", res.Value, err, res.Recorded)
	}
	return a.ops()
}

func (a *account) ops() (ops string) {
	for _, call := range a.Calls() {
		ops += " " + call.Op
	}
	return strings.TrimSpace(ops)
}

func (a *account) objects() (keys []string) {
	out, err := a.S3.ListObjectsV2(a.t.Context(), &s3.ListObjectsV2Input{Bucket: &a.Bucket})
	must(a.t, err)
	for _, object := range out.Contents {
		keys = append(keys, *object.Key)
	}
	return keys
}

func TestConformance(t *testing.T) {
	storetest.Run(t, func(t *testing.T) idempotency.Store { return open(t).store })
}

func TestConformanceOnKumo(t *testing.T) {
	storetest.Run(t, func(t *testing.T) idempotency.Store { return openOnKumo(t).store })
}

func TestFeatures(t *testing.T) {
	storecheck.Features(t, func(t *testing.T) idempotency.Store { return open(t).store })
}

func TestFeaturesOnKumo(t *testing.T) {
	storecheck.Features(t, func(t *testing.T) idempotency.Store { return openOnKumo(t).store })
}

func TestLinearizable(t *testing.T) { storecheck.Linearizable(t, open(t).store) }

func TestCalls(t *testing.T) {
	for _, test := range []struct {
		name, value, first, replay string
		retention                  idempotency.Option
	}{
		{"small", "x", "UpdateItem PutItem", "UpdateItem", idempotency.WithSuccessTTL(day)},
		{"small and kept", "x", "UpdateItem PutItem", "UpdateItem", idempotency.WithKeepReplayed(0)},
		{"2 MB", large, "UpdateItem PutObject PutItem", "UpdateItem GetObject", idempotency.WithSuccessTTL(day)},
	} {
		t.Run(test.name, func(t *testing.T) {
			a := open(t)
			for _, want := range []string{test.first, test.replay, test.replay} {
				if got := a.do(test.value, test.retention); got != want {
					t.Errorf("calls: %s; want %s", got, want)
				}
			}
			if hits := a.Items(t)[0]["hits"]; a.runs != 1 || hits != 2.0 {
				t.Errorf("%d runs and %v hits, want 1 and 2", a.runs, hits)
			}
		})
	}
}

func TestTTL(t *testing.T) {
	a := open(t)
	clock := idempotency.WithClock(func() time.Time { return time.UnixMilli(1_700_000_000_001) })
	a.do("x", clock, idempotency.WithKeepReplayed(time.Minute))
	if ttl := a.Items(t)[0]["ttl"]; ttl != 1_700_000_061.0 {
		t.Errorf("ttl = %v, want the expiry in seconds, rounded up", ttl)
	}
	a.do("x", clock)
	if ttl, _ := a.Items(t)[0]["ttl"].(float64); time.Unix(int64(ttl), 0).UTC().Year() != 9999 {
		t.Errorf("ttl after a replay = %v, want one that never comes", ttl)
	}
}

func TestObjectOutlivesItsRecord(t *testing.T) {
	for days, prefix := range map[int]string{7: "10d", 10: "100d", 90: "100d", 365: "1000d", 1000: "kept"} {
		a := open(t)
		a.do(large[:40_000], idempotency.WithSuccessTTL(time.Duration(days)*day))
		if keys := a.objects(); len(keys) != 1 || !strings.HasPrefix(keys[0], "idempotency/"+prefix+"/") {
			t.Errorf("a record of %d days has the objects %q, want one under %s", days, keys, prefix)
		}
	}
}

func TestReplayKeepsTheObjectAndDeleteRemovesIt(t *testing.T) {
	a := open(t)
	a.do(large, idempotency.WithKeepReplayed(0))
	original := a.objects()[0]

	a.Intercept(func(c awstest.Call) awstest.Fault {
		if c.Op == "PutObject" {
			return awstest.Refuse
		}
		return awstest.Pass
	})
	_, err := a.try(large)
	if item := a.Items(t)[0]; !errors.Is(err, idempotency.ErrUnavailable) || item["ttl"] != item["hit_ttl"] || item["result_s3_key"] != original {
		t.Fatalf("when the copy fails: %v, and the item is %v", err, item)
	}
	a.Intercept(nil)

	a.do(large)
	_, err = a.S3.DeleteObject(t.Context(), &s3.DeleteObjectInput{Bucket: &a.Bucket, Key: &original}) // as its lifecycle rule will
	must(t, err)
	if ops := a.do(large); ops != "UpdateItem GetObject" || a.runs != 1 {
		t.Errorf("a later replay took %s, after %d runs", ops, a.runs)
	}
	if n, err := a.guard.Clear(t.Context()); n != 1 || err != nil || len(a.objects()) != 0 {
		t.Errorf("Clear = %d, %v, and left %q", n, err, a.objects())
	}
}

func TestLostObjectRefusesUntilTheKeyIsDeleted(t *testing.T) {
	a := open(t)
	a.do(large)
	_, err := a.S3.DeleteObject(t.Context(), &s3.DeleteObjectInput{Bucket: &a.Bucket, Key: &a.objects()[0]})
	must(t, err)
	res, err := a.try(large)
	if err == nil || !strings.Contains(err.Error(), "delete the key") || a.runs != 1 {
		t.Fatalf("Do = %v after %d runs", err, a.runs)
	}
	must(t, a.guard.Delete(t.Context(), res.ID))
	a.do(large)
}

func TestFencedRunLeavesNoObject(t *testing.T) {
	a := open(t)
	err := a.store.Finish(t.Context(), idempotency.Record{ID: "a", RunID: "late", State: idempotency.Completed, Result: []byte(large)})
	if !errors.Is(err, idempotency.ErrClaimLost) || len(a.objects()) != 0 {
		t.Errorf("Finish = %v, and left %q", err, a.objects())
	}
}

// Each call of a first run, a takeover and a replay in turn is applied, its reply
// is lost, and the SDK repeats it.
func TestLostReplies(t *testing.T) {
	for lost := int32(1); ; lost++ {
		a := open(t)
		var calls atomic.Int32
		a.Intercept(func(awstest.Call) awstest.Fault {
			if calls.Add(1) == lost {
				return awstest.LoseReply
			}
			return awstest.Pass
		})
		value := large[:40_000]
		a.do("expired", idempotency.WithClock(func() time.Time { return time.Now().Add(-8 * day) }))
		a.do(value)
		a.do(value)
		if state := a.Items(t)[0]["run_state"]; a.runs != 2 || state != "completed" {
			t.Errorf("with reply %d lost: %d runs, and the record is %v", lost, a.runs, state)
		}
		if calls.Load() < lost {
			return
		}
	}
}

func TestDownRefusesWork(t *testing.T) {
	a := open(t)
	a.Intercept(func(awstest.Call) awstest.Fault { return awstest.Refuse })
	if _, err := a.try("x"); !errors.Is(err, idempotency.ErrUnavailable) || !strings.Contains(err.Error(), a.Table) || a.runs != 0 {
		t.Errorf("Do = %v after %d runs", err, a.runs)
	}
}

func TestKeptItemStopsGrowing(t *testing.T) {
	a, now := open(t), time.Now()
	for range 90 {
		a.do("x", idempotency.WithKeepReplayed(0), idempotency.WithClock(func() time.Time { return now }))
		now = now.Add(day)
	}
	if n := strings.Count(fmt.Sprint(a.Items(t)), "hits_"); n < 7 || n > 40 {
		t.Errorf("after 90 days of hits the item has %d daily counters", n)
	}
}

func TestNamespacesStayApartWithoutAScan(t *testing.T) {
	first := open(t)
	for _, a := range []*account{first, openIn(t, first.AWS, "tenant")} {
		a.do("x")
		if stats, err := a.guard.Stats(t.Context()); err != nil || stats.Entries != 1 || a.runs != 1 {
			t.Errorf("%d entries after %d runs, %v", stats.Entries, a.runs, err)
		}
		if slices.ContainsFunc(a.Calls(), func(c awstest.Call) bool { return c.Op == "Scan" }) {
			t.Error("listing scanned the table")
		}
	}
}

func TestNamespacesShareNoProviderKey(t *testing.T) {
	aws, keys := open(t).AWS, map[string]bool{}
	for _, namespace := range []string{"", "a", "b"} {
		_, err := idempotency.Do(t.Context(), openIn(t, aws, namespace).guard, idempotency.Call{Key: "order-1"}, func(ctx context.Context) (bool, error) {
			run, _ := idempotency.RunFromContext(ctx)
			keys[run.Key] = true
			return true, nil
		})
		must(t, err)
	}
	if len(keys) != 3 {
		t.Errorf("three namespaces have the keys %v", keys)
	}
}

func TestWithoutABucketAResultMustFitItsItem(t *testing.T) {
	a := open(t)
	a = a.withoutBucket(a.DynamoDB)
	for _, want := range []string{"UpdateItem PutItem", "UpdateItem"} {
		if got := a.do(large[:389<<10]); got != want {
			t.Errorf("calls: %s; want %s", got, want)
		}
	}

	a = open(t)
	a = a.withoutBucket(a.DynamoDB)
	if res, err := a.try(large[:391<<10]); err != nil || len(res.Value) != 391<<10 || res.Recorded {
		t.Errorf("the first caller got %d bytes, %v; recorded = %v", len(res.Value), err, res.Recorded)
	}
	_, err := a.try("x", idempotency.WithClock(func() time.Time { return time.Now().Add(6 * day) }))
	if !errors.Is(err, idempotency.ErrNotStorable) || !strings.Contains(err.Error(), "give the store a bucket") || a.runs != 1 {
		t.Errorf("the retry got %v after %d runs", err, a.runs)
	}
}

func TestWithoutABucketTheAuditCopyMakesRoom(t *testing.T) {
	a := open(t)
	a = a.withoutBucket(a.DynamoDB)
	call := idempotency.Call{Key: "key", Params: large}
	_, err := idempotency.Do(t.Context(), a.guard, call, func(context.Context) (int, error) { return 1, nil }, idempotency.WithAudit())
	must(t, err)
	if rec, err := a.guard.Check(t.Context(), call); err != nil || string(rec.Result) != "1" || rec.Size != 1 {
		t.Errorf("the record has the result %s and %d bytes, %v", rec.Result, rec.Size, err)
	}
}

func TestWithoutABucketAnotherStoresObjectIsRefused(t *testing.T) {
	a := open(t)
	a.do(large[:40_000])
	b := a.withoutBucket(a.DynamoDB)
	if _, err := b.try("x"); err == nil || !strings.Contains(err.Error(), "give the store its bucket") || b.runs != 0 {
		t.Errorf("Do = %v after %d runs", err, b.runs)
	}
}

func TestHalfAConfigIsRefused(t *testing.T) {
	client := new(dynamodb.Client)
	for _, cfg := range []ddbstore.Config{
		{Table: "t"}, {DynamoDB: client}, {DynamoDB: client, Table: "t", Bucket: "b"}, {DynamoDB: client, Table: "t", S3: new(s3.Client)},
	} {
		if _, err := ddbstore.New(cfg); err == nil {
			t.Errorf("%+v was accepted", cfg)
		}
	}
}
