package isr_test

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// Each attempt is a function added to package front, which has the visitor's
// request r and its own reply, head and body.
func TestPublishingAnOwnReplyDoesNotCompile(t *testing.T) {
	t.Parallel()
	const prelude = `package front
import (
	"context"
	"net/http"
	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/internal/httpcache"
	"github.com/regen/regen/isr/internal/fetch"
	"github.com/regen/regen/isr/internal/policy"
	"github.com/regen/regen/isr/internal/store"
)
var (
	_ store.Writer
	ctx context.Context; r *http.Request; head httpcache.Reply; body []byte
	v visit; l *lead; meta ddbmodel.Meta; draft policy.Draft; shared *fetch.Request
)
`
	attempts := []struct{ code, refusal string }{
		{`l.Fill(ctx, shared); l.Mark(ctx, policy.Assess(v.page, r.Header, head, 0))`, ""}, // the two ways that there are
		{`l.Fill(ctx, r)`, "cannot use r"},
		{`l.Fill(ctx, draft)`, "cannot use draft"},
		{`l.Mark(ctx, head)`, "cannot use head"},
		{`l.Mark(ctx, policy.Sign{Header: head.Header})`, "unknown field Header"},
		{`l.publish(ctx, draft)`, "l.publish undefined"},
		{`_ = policy.Draft{meta: meta}`, "unexported field meta"},
		{`shared.reply = &fetch.Reply{Reply: head}`, "shared.reply undefined"},
		{`v.Store.Keep(v.page, draft, "")`, "v.Store.Keep undefined"},
		{`v.Store.Table().Publish(ctx, ddbmodel.Turn{}, &meta, ddbmodel.Result{}, head.Received)`, "v.Store.Table undefined"},
		{`store.Writer{v.Store}.Upload(ctx, draft)`, "unexported field s"},
	}
	source := prelude
	for _, a := range attempts {
		source += "func _() { " + a.code + " }\n"
	}
	dir := t.TempDir()
	file, overlay := filepath.Join(dir, "attempts.go"), filepath.Join(dir, "overlay.json")
	added, _ := json.Marshal(map[string]any{"Replace": map[string]string{"internal/front/attempts.go": file}})
	for path, data := range map[string][]byte{file: []byte(source), overlay: added} {
		if err := os.WriteFile(path, data, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	out, _ := exec.CommandContext(t.Context(), "go", "build", "-overlay", overlay, "-gcflags=-e", "./internal/front").CombinedOutput()
	for i, a := range attempts {
		line := regexp.MustCompile(fmt.Sprintf(`attempts\.go:%d:.*`, strings.Count(prelude, "\n")+1+i))
		if got := line.FindString(string(out)); !strings.Contains(got, a.refusal) || a.refusal == "" && got != "" {
			t.Errorf("%s: want %q, and the compiler says:\n%s", a.code, a.refusal, out)
		}
	}
}
