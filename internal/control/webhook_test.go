package control_test

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/regen/regen/internal/awstest"
	"github.com/regen/regen/internal/control"
	"github.com/regen/regen/internal/queue"
	"github.com/regen/regen/internal/webhook"
	"github.com/regen/regen/isr"
)

const payload, id = `{"slugs":["a","b"]}`, "1" // of every delivery

// signed returns the headers of a Standard Webhooks delivery.
func signed(at time.Time, body string) []string {
	signature := must(must(standardwebhooks.NewWebhook(hookSecret)).Sign(id, at, []byte(body)))
	return []string{"Authorization", "", "Webhook-Id", id, "Webhook-Timestamp", strconv.FormatInt(at.Unix(), 10), "Webhook-Signature", signature}
}

// hubSigned returns the headers of a delivery from GitHub.
func hubSigned(body string) []string {
	mac := hmac.New(sha256.New, []byte(hookSecret))
	mac.Write([]byte(body))
	return []string{"Authorization", "", "X-GitHub-Delivery", id, "X-Hub-Signature-256", fmt.Sprintf("sha256=%x", mac.Sum(nil))}
}

func TestDeliveryPurgesAndRegeneratesOnce(t *testing.T) {
	f := newFixture(t)
	f.visit("/blog/a", "MISS /blog/a v1")
	for _, replayed := range []bool{false, true} {
		receipt := bodyOf[control.Receipt](f.call(202, "POST /v1/webhooks/standard", payload, signed(time.Now(), payload)...))
		equal(t, "replayed", receipt.Purge.Replayed, replayed)
		equal(t, "pages queued", len(receipt.Queued), 2)
		f.work()
		f.visit("/blog/a", "HIT /blog/a v2")
		f.visit("/blog/b", "HIT /blog/b v1")
	}

	// Another webhook's sender numbers its deliveries too.
	f.call(202, "POST /v1/webhooks/hmac", payload, hubSigned(payload)...)
	equal(t, "messages", f.work(), 0)
	f.visit("/blog/a", "MISS /blog/a v3")
}

func TestRedeliveryFinishesWhatTheQueueRefused(t *testing.T) {
	f := newFixture(t)
	f.deny("sqs")
	f.call(503, "POST /v1/webhooks/standard", payload, signed(time.Now(), payload)...)
	f.Intercept(nil)
	f.call(202, "POST /v1/webhooks/standard", payload, signed(time.Now(), payload)...)
	f.work()
	f.wantRenders(map[string]int{"/blog/a": 1, "/blog/b": 1})
}

func TestDeliveriesWithoutAnIDEachPurge(t *testing.T) {
	f := newFixture(t)
	for n := range 3 {
		f.visit("/blog/a", fmt.Sprint("MISS /blog/a v", n+1))
		f.call(202, "POST /v1/webhooks/token", payload, "Authorization", hookSecret)
	}
}

func TestPingSucceedsAndSaysWhyNothingWasPurged(t *testing.T) {
	f := newFixture(t)
	receipt := bodyOf[control.Receipt](f.call(202, "POST /v1/webhooks/token", `{"zen":"hello"}`, "Authorization", hookSecret))
	mentions(t, fmt.Sprint(receipt.Skipped), "slugs")
	equal(t, "purge", receipt.Purge, nil)
	equal(t, "AWS calls", len(f.Calls()), 0)
}

// The CMS's API shows an edit only after the renders that its webhook has caused.
func TestALaggingAPIIsPurgedAgain(t *testing.T) {
	const again = 2 * time.Second
	for name, kind := range map[string][]awstest.Option{"standard": nil, "FIFO": {awstest.FIFO()}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := fixtureOn(t, awstest.New(t, kind...), func(_ *isr.Config, c *control.Config) {
				c.Webhooks["standard"] = must(webhook.New(webhook.Config{
					Scheme: webhook.Standard, Secret: hookSecret, Paths: []string{"/blog/a"}, Regenerate: true, Again: new(again),
				}))
			})
			shown := time.Now().Add(1500 * time.Millisecond)
			f.origin.HandleFunc("/blog/a", func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("Cache-Control", "s-maxage=31536000")
				fmt.Fprint(w, "edited: ", time.Now().After(shown))
			})
			for range 2 { // the second is the sender's retry
				receipt := bodyOf[control.Receipt](f.call(202, "POST /v1/webhooks/standard", payload, signed(time.Now(), payload)...))
				equal(t, "again_seconds", receipt.AgainSeconds, again.Seconds())
			}

			var done, early atomic.Int32
			consumer := queue.Start(queue.Config{
				Client: f.SQS, URL: f.QueueURL, Concurrency: 1, Hold: time.Minute, Wait: time.Second, Logger: slog.Default(),
				Soon: func(error) bool { return false },
				Handle: func(ctx context.Context, id, body string) error {
					err := f.coordinator.Consume(ctx, isr.Message{ID: id, Body: body}, f.origin)
					if err == nil {
						done.Add(1)
					} else {
						early.Add(1)
					}
					return err
				},
			})
			for deadline := time.Now().Add(time.Minute); done.Load() < 6 && time.Now().Before(deadline); {
				time.Sleep(20 * time.Millisecond)
			}
			equal(t, "error", consumer.Shutdown(t.Context()), nil)
			equal(t, "messages done", done.Load(), 6)
			equal(t, "none was handed back twice", early.Load() <= 4, true)
			w := httptest.NewRecorder()
			f.coordinator.Middleware(f.origin).ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/blog/a", nil))
			equal(t, "the page", w.Body.String(), "edited: true")
			equal(t, "purges", must(f.coordinator.Ledger(t.Context(), isr.LedgerQuery{})).Number, 2)
		})
	}
}

func TestADeliveryFailsIfItsSecondPurgeIsNotQueued(t *testing.T) {
	f := newFixture(t, func(_ *isr.Config, c *control.Config) {
		c.Webhooks["token"] = must(webhook.New(webhook.Config{Scheme: webhook.Token, Secret: hookSecret, All: true}))
	})
	f.visit("/a", "MISS /a v1")
	f.deny("sqs")
	mentions(t, f.call(503, "POST /v1/webhooks/token", "", "Authorization", hookSecret).Body.String(), "second purge")
	f.visit("/a", "MISS /a v2")
}
