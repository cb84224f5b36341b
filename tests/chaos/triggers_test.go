//go:build chaos && unix

package chaos

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/sqs"

	"github.com/regen/regen/isr"
)

// trigger is an acknowledged request that a version of a page be shown.
type trigger struct {
	path    string
	version int
	key     string    // of a regeneration; a purge has none
	done    time.Time // when regen said that it was, if it has
}

type triggers struct {
	mu   sync.Mutex
	list []trigger
}

// purged returns the newest version of a page that regen said, by then, had replaced the older ones.
func (ts *triggers) purged(path string, by time.Time) (version int) {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	for _, t := range ts.list {
		if t.path == path && !t.done.IsZero() && t.done.Before(by) {
			version = max(version, t.version)
		}
	}
	return version
}

// publish edits a page, and tells regen in one of the four ways that there are.
func (w *world) publish(in *instance, path string) {
	t := trigger{path: path, version: w.origin.edit(path)}
	route, body := "/v1/purge", map[string]any{"paths": []string{path}, "soft": t.version%4 == 0}
	if t.version%2 == 1 {
		t.key = fmt.Sprintf("post-%s-%d", path[len("/post/"):], t.version)
		route, body = "/v1/regenerate", map[string]any{"path": path, "force": true, "async": t.version%4 == 1, "idempotency_key": t.key}
	}
	status, reply, err := in.process.Load().Call(client, http.MethodPost, route, body)
	switch {
	case err != nil || status >= http.StatusInternalServerError:
		w.tally.add("triggers refused")
		return
	case status == http.StatusOK:
		t.done = time.Now()
		w.tally.add("triggers done at once")
	case status == http.StatusAccepted:
		w.tally.add("triggers queued")
	default:
		w.t.Errorf("POST %s %v: %d %s", route, body, status, reply)
		return
	}
	w.triggers.mu.Lock()
	defer w.triggers.mu.Unlock()
	w.triggers.list = append(w.triggers.list, t)
}

// expectNoTriggerLost waits for each regeneration to be done or in the
// dead-letter queue. Visits then hold regen to those that are done.
func (w *world) expectNoTriggerLost() {
	var dead []string
	pending := map[string]*trigger{}
	for i, t := range w.triggers.list {
		if t.key != "" {
			pending[t.key] = &w.triggers.list[i]
		}
	}
	settled := within(2*time.Minute, func() bool {
		dead = append(dead, w.deadLetters()...)
		for key, t := range pending {
			if w.lookup(key).Status == "COMPLETED" {
				t.done = time.Now()
				delete(pending, key)
			} else if t.done.IsZero() && slices.Contains(dead, key) {
				w.tally.add("triggers queued, then dead-lettered")
				delete(pending, key)
			}
		}
		return len(pending) == 0
	})
	if !settled {
		for key := range pending {
			w.t.Errorf("an acknowledged trigger is lost: %+v", w.lookup(key))
		}
	}
}

func (w *world) lookup(key string) isr.RequestInfo {
	info := isr.RequestInfo{Key: key}
	status, reply, err := w.fleet.survivor().Call(client, http.MethodGet, "/v1/requests/"+key, nil)
	if check(w.t, err); status == http.StatusOK {
		check(w.t, json.Unmarshal(reply, &info))
	}
	return info
}

// deadLetters returns the keys of the requests that have reached the dead-letter queue since the last call.
func (w *world) deadLetters() (keys []string) {
	for {
		out, err := w.cloud.SQS.ReceiveMessage(w.t.Context(), &sqs.ReceiveMessageInput{
			QueueUrl: &w.cloud.DeadLetterURL, MaxNumberOfMessages: 10, VisibilityTimeout: 3600,
		})
		if check(w.t, err); len(out.Messages) == 0 {
			return keys
		}
		for _, m := range out.Messages {
			var request isr.Request
			check(w.t, json.Unmarshal([]byte(*m.Body), &request))
			keys = append(keys, request.Key)
		}
	}
}
