package isr_test

import (
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/tools/go/packages"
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
	file, err := filepath.Abs("internal/front/attempts.go")
	if err != nil {
		t.Fatal(err)
	}
	pkgs, err := packages.Load(&packages.Config{Mode: packages.NeedTypes | packages.NeedSyntax | packages.NeedTypesInfo, Overlay: map[string][]byte{file: []byte(source)}}, "./internal/front")
	if err != nil {
		t.Fatal(err)
	}
	errorsAt := map[int]string{}
	for _, e := range pkgs[0].TypeErrors {
		errorsAt[e.Fset.Position(e.Pos).Line-strings.Count(prelude, "\n")-1] += e.Msg
	}
	for i, a := range attempts {
		if got := errorsAt[i]; !strings.Contains(got, a.refusal) || a.refusal == "" && got != "" {
			t.Errorf("%s: the compiler says %q, want %q", a.code, got, a.refusal)
		}
	}
}
