package stats_test

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/sqs"

	"github.com/regen/regen/internal/awstest"
	"github.com/regen/regen/internal/stats"
	"github.com/regen/regen/isr"
)

var (
	hit  = isr.Event{Kind: isr.EventHit, OriginTime: 250 * time.Millisecond}
	miss = isr.Event{Kind: isr.EventMiss}
)

// A fleet is an account, and the clock of its instances.
type fleet struct {
	*awstest.AWS
	now time.Time
}

func newFleet(t *testing.T) *fleet {
	return &fleet{awstest.New(t), time.Now().UTC().Truncate(time.Hour).Add(10 * time.Second)}
}

func (f *fleet) instance(tenant string) *stats.Counter {
	return stats.New(stats.Config{
		DynamoDB: f.DynamoDB, Table: f.Table, Tenant: tenant, SQS: f.SQS, QueueURL: f.QueueURL,
		Logger: slog.New(slog.DiscardHandler), Now: func() time.Time { return f.now },
	})
}

func read(t *testing.T, c *stats.Counter, window time.Duration) stats.Report {
	t.Helper()
	r, err := c.Read(t.Context(), window)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func flush(t *testing.T, c *stats.Counter) {
	t.Helper()
	if err := c.Close(t.Context()); err != nil {
		t.Fatal(err)
	}
}

func TestTotalsAreTheFleets(t *testing.T) {
	f := newFleet(t)
	a, b, reader, stranger := f.instance(""), f.instance(""), f.instance(""), f.instance("other")
	for _, c := range []*stats.Counter{a, b, reader, stranger} {
		for i, kind := range []isr.EventKind{
			isr.EventHit, isr.EventStale, isr.EventMiss, isr.EventBypass,
			isr.EventRender, isr.EventRenderFailure, isr.EventStoreError, isr.EventPurge,
		} {
			for range i + 1 {
				c.Observe(isr.Event{Kind: kind, OriginTime: 500 * time.Millisecond})
			}
		}
	}
	flush(t, a)
	flush(t, b)
	flush(t, stranger)

	want := stats.Counts{
		Hits: 3, Stale: 6, Misses: 9, Bypasses: 12, Renders: 15, RenderFailures: 18, StoreErrors: 21, Purges: 24,
		RenderSeconds: 7.5, SavedSeconds: 4.5,
	}
	if r := read(t, reader, time.Hour); r.Totals != want || r.HitRate != 0.5 {
		t.Errorf("with the reader's counts pending: %+v at a rate of %v, want %+v at 0.5", r.Totals, r.HitRate, want)
	}
	flush(t, reader)
	if got := read(t, reader, time.Hour).Totals; got != want {
		t.Errorf("with them written: %+v, want %+v", got, want)
	}
}

func TestWritesOnceAMinuteAndNeverWhenIdle(t *testing.T) {
	f := newFleet(t)
	c := f.instance("")
	c.FlushIfDue(t.Context())
	flush(t, c)
	if calls := f.Calls(); len(calls) != 0 {
		t.Fatalf("an idle instance made %d calls", len(calls))
	}
	for range 160 { // from 0:10 to 2:49
		c.Observe(hit)
		c.FlushIfDue(t.Context())
		f.now = f.now.Add(time.Second)
	}
	if calls := f.Calls(); len(calls) != 3 {
		t.Errorf("%d calls in three minutes, want 3", len(calls))
	}
	if got := read(t, c, time.Hour).Totals.Hits; got != 160 {
		t.Errorf("%d hits, want 160", got)
	}
}

func TestCountsOfAFrozenInstanceKeepTheirTime(t *testing.T) {
	f := newFleet(t)
	c, start := f.instance(""), f.now.Truncate(time.Minute)
	c.Observe(hit)
	f.now = f.now.Add(20 * time.Minute)
	flush(t, c)
	c.Observe(miss)

	r := read(t, c, time.Hour)
	if len(r.Series) != 60 || r.StepSeconds != 60 || !r.From.Equal(r.Series[0].Time) {
		t.Fatalf("%d points of %d s from %v", len(r.Series), r.StepSeconds, r.From)
	}
	if p := r.Series[39]; p.Hits != 1 || !p.Time.Equal(start) {
		t.Errorf("20 minutes ago: %+v, want the hit at %v", p, start)
	}
	if p := r.Series[59]; p.Misses != 1 || p.Hits != 0 {
		t.Errorf("now: %+v, want only the miss", p)
	}
	if got := read(t, c, 20*time.Minute).Totals; got != (stats.Counts{Misses: 1}) {
		t.Errorf("a window that starts after the hit has %+v", got)
	}
	if r := read(t, c, stats.MaxWindow); len(r.Series) != 56 || r.Totals.Hits != 1 {
		t.Errorf("a week has %d points and %d hits, want 56 and 1", len(r.Series), r.Totals.Hits)
	}
}

func TestAClockAheadIsCountedNow(t *testing.T) {
	f := newFleet(t)
	c := f.instance("")
	c.Observe(hit)
	flush(t, c)
	f.now = f.now.Add(-5 * time.Minute)
	if r := read(t, c, time.Minute); len(r.Series) != 1 || r.Series[0].Hits != 1 {
		t.Errorf("series = %+v, want one point with the hit", r.Series)
	}
}

func TestAFailedWriteLosesNothing(t *testing.T) {
	for name, fault := range map[string]awstest.Fault{"refused": awstest.Refuse, "hung": awstest.Hang} {
		t.Run(name, func(t *testing.T) {
			f := newFleet(t)
			c := f.instance("")
			f.Intercept(func(awstest.Call) awstest.Fault { return fault })
			for range 3 {
				c.Observe(hit)
				c.FlushIfDue(t.Context())
			}
			if calls := f.Calls(); len(calls) > 1 {
				t.Errorf("%d calls held visitors up in one minute", len(calls))
			}
			f.Intercept(nil)
			flush(t, c)
			if got := read(t, f.instance(""), time.Hour).Totals.Hits; got != 3 {
				t.Errorf("%d hits, want 3", got)
			}
		})
	}
}

func TestConcurrentEventsAreCountedOnce(t *testing.T) {
	f := newFleet(t)
	c := f.instance("")
	var wg sync.WaitGroup
	for range 4 {
		wg.Go(func() {
			for range 5 {
				for range 500 {
					c.Observe(hit)
				}
				if err := c.Close(t.Context()); err != nil {
					t.Error(err)
				}
			}
		})
	}
	wg.Wait()
	if got := read(t, f.instance(""), time.Hour).Totals.Hits; got != 10_000 {
		t.Errorf("%d hits, want 10000", got)
	}
}

func TestItem(t *testing.T) {
	f := newFleet(t)
	c := f.instance("shop")
	c.Observe(hit)
	flush(t, c)
	minute := f.now.Truncate(time.Minute)
	item := f.Items(t)[0]
	for name, want := range map[string]any{
		"pk": "STATS#shop", "sk": minute.Format(time.RFC3339), "v": 1.0,
		"hits": 1.0, "saved_us": 250_000.0, "ttl": float64(minute.Unix() + 8*86400),
	} {
		if item[name] != want {
			t.Errorf("%s = %v, want %v", name, item[name], want)
		}
	}
}

func TestQueueDepth(t *testing.T) {
	f := newFleet(t)
	for _, url := range []string{f.QueueURL, f.QueueURL, f.QueueURL, f.QueueURL, f.DeadLetterURL, f.DeadLetterURL} {
		if _, err := f.SQS.SendMessage(t.Context(), &sqs.SendMessageInput{QueueUrl: &url, MessageBody: aws.String("{}")}); err != nil {
			t.Fatal(err)
		}
	}
	if _, err := f.SQS.ReceiveMessage(t.Context(), &sqs.ReceiveMessageInput{QueueUrl: &f.QueueURL, MaxNumberOfMessages: 1}); err != nil {
		t.Fatal(err)
	}
	c := f.instance("")
	if got, want := *read(t, c, time.Hour).Queue, (stats.Queue{Waiting: 3, InFlight: 1, DeadLetters: 2}); got != want {
		t.Errorf("queue = %+v, want %+v", got, want)
	}

	f.Intercept(func(call awstest.Call) awstest.Fault {
		if call.Service == "sqs" {
			return awstest.Fail(http.StatusForbidden, "AccessDenied")
		}
		return awstest.Pass
	})
	c.Observe(hit)
	if r := read(t, c, time.Hour); r.Totals.Hits != 1 || !strings.Contains(r.Queue.Error, "AccessDenied") {
		t.Errorf("without SQS: %d hits and %+v, want the counts and the cause", r.Totals.Hits, r.Queue)
	}
}

func TestWindowOutOfRange(t *testing.T) {
	for _, window := range []time.Duration{-time.Hour, 0, time.Second, stats.MaxWindow + 1} {
		if _, err := stats.New(stats.Config{}).Read(t.Context(), window); !errors.Is(err, stats.ErrWindow) {
			t.Errorf("Read(%v): %v, want ErrWindow", window, err)
		}
	}
}

type countedWrites struct {
	stats.DynamoDBClient
	atomic.Int64
}

func (c *countedWrites) UpdateItem(context.Context, *dynamodb.UpdateItemInput, ...func(*dynamodb.Options)) (*dynamodb.UpdateItemOutput, error) {
	c.Add(1)
	return &dynamodb.UpdateItemOutput{}, nil
}

func TestRunWritesAfterEachBusyMinute(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var writes countedWrites
		c := stats.New(stats.Config{DynamoDB: &writes})
		go c.Run(t.Context())
		time.Sleep(time.Second / 2)
		for range 150 {
			c.Observe(hit)
			time.Sleep(time.Second)
		}
		time.Sleep(time.Hour)
		if got := writes.Load(); got != 3 {
			t.Errorf("%d writes, want 3", got)
		}
	})
}
