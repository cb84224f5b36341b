package ddbmodel_test

import (
	"errors"
	"net/http"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/internal/awstest"
)

var (
	t0    = time.Unix(1_700_000_000, 0)
	t1    = t0.Add(10 * time.Second) // when what began at t0 expires
	t2    = t1.Add(10 * time.Second)
	pageA = ddbmodel.PageKey{Path: "/a"}
)

type fixture struct {
	*ddbmodel.Table
	aws *awstest.AWS
	t   *testing.T
}

func newTable(t *testing.T) fixture {
	t.Helper()
	t.Parallel()
	aws := awstest.New(t)
	return fixture{ddbmodel.New(aws.DynamoDB, aws.Table), aws, t}
}

func (f fixture) want(err, want error) {
	f.t.Helper()
	if !errors.Is(err, want) {
		f.t.Fatalf("got error %v, want %v", err, want)
	}
}

// begin claims a request and takes the page's lease for ten seconds.
func (f fixture) begin(page ddbmodel.PageKey, worker string, now time.Time, replaces string) ddbmodel.Turn {
	f.t.Helper()
	turn := ddbmodel.Turn{
		Claim:    ddbmodel.Claim{Page: page.Partition(), Key: worker, Hash: "h", Attempt: worker, Keep: time.Hour},
		Lease:    ddbmodel.Lease{Page: page.Partition(), Token: worker},
		Replaces: replaces,
	}
	_, err := f.Claim(f.t.Context(), turn.Claim, now, now.Add(10*time.Second))
	f.want(err, nil)
	f.want(f.Acquire(f.t.Context(), turn.Lease, now, now.Add(10*time.Second)), nil)
	return turn
}

func (f fixture) publish(turn ddbmodel.Turn, generation string, now time.Time) error {
	return f.Publish(f.t.Context(), turn, &ddbmodel.Meta{Key: pageA, Kind: ddbmodel.KindPage, Generation: generation}, ddbmodel.Result{}, now)
}

func (f fixture) read() ddbmodel.State {
	f.t.Helper()
	state, err := f.Read(f.t.Context(), pageA.Partition(), ddbmodel.Parts{Lock: true})
	f.want(err, nil)
	return state
}

func TestPublishIsFenced(t *testing.T) {
	for name, spoil := range map[string]func(f fixture, first ddbmodel.Turn) (now time.Time){
		"by time": func(fixture, ddbmodel.Turn) time.Time { return t1 },
		"by a takeover, whatever its clock says": func(f fixture, _ ddbmodel.Turn) time.Time {
			f.begin(pageA, "second", t1, "")
			return t0
		},
		"by the generation, when its dead token comes back": func(f fixture, first ddbmodel.Turn) time.Time {
			f.want(f.publish(f.begin(pageA, "second", t1, ""), "new", t1), nil)
			f.want(f.Acquire(f.t.Context(), first.Lease, t0, t1), nil) // a delayed duplicate
			return t0
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := newTable(t)
			first := f.begin(pageA, "first", t0, "")
			f.want(f.publish(first, "old", spoil(f, first)), ddbmodel.ErrFenced)

			record, err := f.Record(t.Context(), pageA.Partition(), "first", t0)
			if m := f.read().Meta; err != nil || record.Status != ddbmodel.Started || m != nil && m.Generation == "old" {
				t.Errorf("part of it was applied: %+v, %+v, %v", m, record, err)
			}
		})
	}
}

func TestRepeatedPublishKnowsItselfAfterThePageMovedOn(t *testing.T) {
	f := newTable(t)
	first := f.begin(pageA, "first", t0, "")
	f.want(f.publish(first, "g1", t0), nil)
	f.want(f.publish(f.begin(pageA, "second", t0, "g1"), "g2", t0), nil)
	f.want(f.publish(first, "g1", t0), nil)
	if state := f.read(); state.Meta.Generation != "g2" || !state.LeaseExpires.IsZero() {
		t.Errorf("got %+v, want g2 and no lock", state)
	}
}

func TestLeaseHolderFinishesAClaimThatWasTakenOver(t *testing.T) {
	f := newTable(t)
	first := f.begin(pageA, "first", t0, "")
	f.want(f.Extend(t.Context(), first.Lease, t2), nil)
	rival := first.Claim
	rival.Attempt = "rival"
	_, err := f.Claim(t.Context(), rival, t1, t2)
	f.want(err, nil)
	f.want(f.publish(first, "g1", t1), nil)
}

func TestOnlyItsHolderChangesALease(t *testing.T) {
	f := newTable(t)
	ctx := t.Context()
	first, second := ddbmodel.Lease{Page: pageA.Partition(), Token: "1"}, ddbmodel.Lease{Page: pageA.Partition(), Token: "2"}
	f.want(f.Acquire(ctx, first, t0, t1), nil)
	f.want(f.Acquire(ctx, second, t1.Add(-time.Millisecond), t2), ddbmodel.ErrHeld)
	f.want(f.Acquire(ctx, second, t1, t2), nil)
	f.want(f.Extend(ctx, first, t2.Add(time.Hour)), ddbmodel.ErrFenced)
	f.want(f.Release(ctx, first), nil)
	if got := f.read().LeaseExpires; !got.Equal(t2) {
		t.Errorf("the lease ends at %v, want %v", got, t2)
	}
}

func TestClaim(t *testing.T) {
	f := newTable(t)
	ctx := t.Context()
	turn := f.begin(pageA, "k", t0, "")
	claim := func(attempt, hash string, now time.Time) error {
		c := turn.Claim
		c.Attempt, c.Hash = attempt, hash
		_, err := f.Claim(ctx, c, now, now.Add(10*time.Second))
		return err
	}
	f.want(claim("2", "h", t0), ddbmodel.ErrHeld)
	f.want(claim("2", "other", t2), ddbmodel.ErrMismatch)

	f.want(f.SetDeadline(ctx, turn.Claim, time.Time{}), nil) // given back
	f.want(claim("2", "h", t0), nil)
	f.want(f.SetDeadline(ctx, turn.Claim, time.Time{}), nil) // no longer ours to give
	f.want(claim("3", "h", t0), ddbmodel.ErrHeld)

	f.want(f.Fail(ctx, turn, ddbmodel.Failure{Error: "oops", Count: 1, RetryAt: t2}, t0), nil)
	f.want(claim("3", "h", t1), ddbmodel.ErrHeld)
	f.want(claim("3", "h", t2), nil)

	for _, etag := range []string{"first", "second"} {
		if got, err := f.Complete(ctx, turn.Claim, ddbmodel.Result{ETag: etag}, t2); err != nil || got.ETag != "first" {
			t.Errorf("completing with %q gave %+v, %v; want the first result", etag, got, err)
		}
	}
	if r, err := f.Record(ctx, pageA.Partition(), "k", t2); err != nil || r.Result.ETag != "first" || r.Failure != (ddbmodel.Failure{}) {
		t.Errorf("got %+v, %v; want the first result and no failure", r, err)
	}
	f.want(claim("4", "h", t2.Add(time.Minute)), ddbmodel.ErrHeld)
	f.want(claim("4", "other", t2.Add(time.Hour)), nil) // expired, though still there
}

func TestReopenTakesACompletedRequestAndNoRunningOne(t *testing.T) {
	f := newTable(t)
	turn := f.begin(pageA, "k", t0, "")
	reopen := func(hash string) error {
		c := turn.Claim
		c.Attempt, c.Hash = "2", hash
		_, err := f.Reopen(t.Context(), c, t0, t1)
		return err
	}
	f.want(reopen("h"), ddbmodel.ErrHeld)
	f.want(f.publish(turn, "g1", t0), nil)
	f.want(reopen("other"), ddbmodel.ErrMismatch)
	f.want(reopen("h"), nil)
}

func TestMetaSurvivesTheTable(t *testing.T) {
	f := newTable(t)
	want := &ddbmodel.Meta{
		Key:  ddbmodel.PageKey{Tenant: "t", DeployID: "d", Path: "/a", Query: "b?c", Variant: "Rsc=1"},
		Kind: ddbmodel.KindPage, Generation: "g", AsOf: 7, Policy: "p", Vary: []string{"Rsc"}, Reason: "r",
		Generated: t0.Add(123 * time.Millisecond), Expires: t2, RenderTime: 45 * time.Millisecond,
		Status: 404, ETag: `"e"`, Tags: []string{"Grüße & co"},
		Header:   http.Header{"Link": {"a: b", ""}, "Content-Disposition": {"filename=caf\xe9"}},
		Body:     ddbmodel.Body{S3Key: "pages/x", Digest: "d", Size: 9, Uploaded: t0},
		Lifetime: 1500 * time.Millisecond, InitialAge: time.Second, StaleWhileRevalidate: time.Hour, StaleIfError: 365 * 24 * time.Hour,
		MustRevalidate: true, Failure: ddbmodel.Failure{Error: "oops", Count: 2, RetryAt: t1},
	}
	f.want(f.Publish(t.Context(), f.begin(want.Key, "w", t0, ""), want, ddbmodel.Result{}, t0), nil)
	got, err := f.Read(t.Context(), want.Key.Partition(), ddbmodel.Parts{})
	if err != nil || !reflect.DeepEqual(got.Meta, want) {
		t.Errorf("got  %+v, %v\nwant %+v", got.Meta, err, want)
	}
}

func TestNewerFormatIsRefused(t *testing.T) {
	f := newTable(t)
	_, err := f.aws.DynamoDB.PutItem(t.Context(), &dynamodb.PutItemInput{TableName: &f.aws.Table, Item: map[string]types.AttributeValue{
		"pk": &types.AttributeValueMemberS{Value: string(pageA.Partition())},
		"sk": &types.AttributeValueMemberS{Value: "META"},
		"v":  &types.AttributeValueMemberN{Value: "2"},
	}})
	f.want(err, nil)
	if _, err := f.Read(t.Context(), pageA.Partition(), ddbmodel.Parts{}); err == nil || !strings.Contains(err.Error(), "upgrade") {
		t.Errorf("got error %v, want one that says to upgrade", err)
	}
}

func TestFieldsOfAKeyCannotRunTogether(t *testing.T) {
	seen := map[ddbmodel.Partition]bool{}
	for _, k := range []ddbmodel.PageKey{
		{Path: "/ab"}, {Path: "/a", Query: "b"}, {Path: "/a", Variant: "b"}, {Path: "/a", DeployID: "b"}, {Path: "/a", Tenant: "b"},
	} {
		if seen[k.Partition()] {
			t.Errorf("%+v shares its partition", k)
		}
		seen[k.Partition()] = true
	}
}

func TestMarksOnlyRise(t *testing.T) {
	f := newTable(t)
	targets := make([]ddbmodel.Target, 130) // more than one batch
	for i := range targets {
		targets[i] = ddbmodel.Target(i)
	}
	purge := func(targets []ddbmodel.Target, soft bool) {
		if _, _, err := f.Purge(t.Context(), targets, soft, t2); err != nil {
			t.Error(err)
		}
	}
	// Purge 1 is overtaken by 2 and 3 between taking its number and raising its mark.
	numbered, overtaken, done := make(chan struct{}), make(chan struct{}), make(chan struct{})
	f.aws.Intercept(func(c awstest.Call) awstest.Fault {
		if strings.Contains(string(c.Body), "MARK#") {
			f.aws.Intercept(nil)
			close(numbered)
			<-overtaken
		}
		return awstest.Pass
	})
	go func() { defer close(done); purge(targets[129:], false) }()
	<-numbered
	purge(targets[129:], false)
	purge(targets[128:], true)
	close(overtaken)
	<-done

	marks, err := f.Marks(t.Context(), targets)
	if want := []ddbmodel.Mark{{}, {Soft: 3}, {Soft: 3, Hard: 2}}; err != nil || !reflect.DeepEqual(marks[127:], want) {
		t.Errorf("got %v, %v; want it to end in %v", marks, err, want)
	}
}

// DynamoDB refuses a Limit of 0, which emulators take for none.
func TestListingNeedsNoLimit(t *testing.T) {
	f := newTable(t)
	f.want(f.publish(f.begin(pageA, "w", t0, ""), "g", t0), nil)
	f.aws.Reset()
	pages, _, err := f.List(t.Context(), ddbmodel.Listing{})
	f.want(err, nil)
	if query := string(f.aws.Calls()[0].Body); len(pages) != 1 || strings.Contains(query, `"Limit"`) {
		t.Errorf("got %d pages from %s", len(pages), query)
	}
}

func TestListingsPrefixNeedsNoSlash(t *testing.T) {
	f := newTable(t)
	f.want(f.publish(f.begin(pageA, "w", t0, ""), "g", t0), nil)
	for prefix, want := range map[string]int{"/a": 1, "a": 1, "b": 0} {
		pages, _, err := f.List(t.Context(), ddbmodel.Listing{Prefix: prefix})
		if err != nil || len(pages) != want {
			t.Errorf("prefix %q: got %d pages and %v, want %d", prefix, len(pages), err, want)
		}
	}
}
