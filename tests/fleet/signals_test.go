//go:build unix

package fleet

import (
	"net/http"
	"slices"
	"syscall"
	"testing"

	"github.com/regen/regen/internal/awstest"
	"github.com/regen/regen/tests/internal/proc"
)

func TestSIGTERMFinishesRequestsAndMessagesInHand(t *testing.T) {
	f := start(t, 1)
	instance := f.instances[0]
	release := f.origin.hold()
	visit := later(func() reply { return get(t, instance, "/visited") })
	f.origin.await(t, 1)
	releaseMessage := f.origin.hold()
	call(t, instance, "/v1/regenerate", map[string]any{"path": "/queued", "async": true, "idempotency_key": "k"}, http.StatusAccepted)
	f.origin.await(t, 2)

	if err := instance.Signal(syscall.SIGTERM); err != nil {
		t.Fatal(err)
	}
	proc.Eventually(t, "the listeners to close", func() bool {
		_, _, err := instance.Call(client, http.MethodGet, "/healthz", nil)
		return err != nil
	})
	release()
	want(t, visit(), "MISS v1")
	releaseMessage()
	if err := instance.Wait(); err != nil {
		t.Errorf("the process ended with %v", err)
	}

	items := f.aws.Items(t)
	if !slices.ContainsFunc(items, func(it map[string]any) bool { return it["sk"] == "REQ#k" && it["status"] == "COMPLETED" }) {
		t.Errorf("the queued request is not complete: %v", items)
	}
	if slices.ContainsFunc(items, func(it map[string]any) bool { return it["sk"] == "LOCK" }) {
		t.Errorf("a lease was left behind: %v", items)
	}
	if !slices.ContainsFunc(f.aws.Calls(), func(c awstest.Call) bool { return c.Op == "DeleteMessage" }) {
		t.Error("the message was not deleted")
	}
}

func TestKilledLeaseHolderIsTakenOver(t *testing.T) {
	f := start(t, 3, "REGEN_LEASE=2s", "REGEN_RENDER_TIMEOUT=5m")
	f.origin.hold()
	doomed := later(func() reply { return get(t, f.instances[0], "/a") })
	f.origin.await(t, 1)
	f.origin.admit()
	second := later(func() reply { return get(t, f.instances[1], "/a") })
	third := later(func() reply { return get(t, f.instances[2], "/a") })

	if err := f.instances[0].Kill(); err != nil {
		t.Fatal(err)
	}
	if r := doomed(); r.err == nil {
		t.Errorf("the killed instance answered %q", r)
	}
	for _, r := range []reply{second(), third()} {
		if r.body != "v2" {
			t.Errorf("a waiter got %q, want v2", r)
		}
	}
	want(t, get(t, f.instances[1], "/a"), "HIT v2")
	f.origin.want(t, 2)
}
