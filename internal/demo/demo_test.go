package demo

import (
	"io"
	"strings"
	"testing"
)

func TestRun(t *testing.T) {
	t.Parallel()
	var out strings.Builder
	if err := Run(t.Context(), &out); err != nil {
		t.Fatalf("%v, after:\n%s", err, &out)
	}
	for _, want := range []string{"100 STALE v1", "TransactionCanceledException", "order 1, replayed", "sk REQ#" + cmsKey} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("no %q in:\n%s", want, &out)
		}
	}
}

func TestSceneFailsIfItsStoryIsNotTrue(t *testing.T) {
	t.Parallel()
	s, err := newStage(t.Context(), io.Discard)
	if err != nil {
		t.Fatal(err)
	}
	defer s.close()
	// Nobody has used the key, so there is nothing to refuse.
	if err := s.reusedKey(t.Context()); err == nil || !strings.Contains(err.Error(), "got 200, want 422") {
		t.Errorf("the scene returned %v, want a complaint about the status", err)
	}
}
