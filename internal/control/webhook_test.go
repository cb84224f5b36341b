package control_test

import (
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"strconv"
	"testing"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/regen/regen/internal/control"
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
