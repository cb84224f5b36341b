package mutants

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// root is the module's directory.
const root = "../../.."

// A mutant is the product with one piece of one file replaced.
type mutant struct {
	name, breaks string
	file         string
	old, new     string
}

// always is a condition that any item meets.
const always = "absent().Or(absent().Not())"

var mutants = []mutant{
	{
		name: "lease-condition", breaks: "no-stale-overwrite", file: "ddbmodel/publish.go",
		old: "turn.Lease.ours().And(leaseLive(now))",
		new: always,
	},
	{
		name: "generation-condition", breaks: "no-stale-overwrite", file: "ddbmodel/publish.go",
		old: "put(encodeMeta(m), turn.replaceable())",
		new: "put(encodeMeta(m), " + always + ")",
	},
	{
		name: "second-read", breaks: "one-render", file: "isr/regenerate.go",
		old: "return c.settle(ctx, j, found, turn)",
		new: "",
	},
	{
		name: "own-lease-token", breaks: "progress", file: "ddbmodel/lease.go",
		old: "absent().Or(expired, l.ours())",
		new: "absent().Or(expired)",
	},
	{
		name: "own-attempt-token", breaks: "progress", file: "ddbmodel/request.go",
		old: "raw, err = t.get(ctx, c.key())",
		new: `raw, err = t.get(ctx, c.key()); c.Attempt = "another's"`,
	},
	{
		name: "own-generation", breaks: "progress", file: "ddbmodel/publish.go",
		old: "record != nil && record.Result.Generation == m.Generation",
		new: "record != nil && false",
	},
	{
		name: "hash-comparison", breaks: "replay", file: "ddbmodel/binding.go",
		old: "old.Hash != b.Hash",
		new: "false",
	},
	{
		name: "binding", breaks: "replay", file: "isr/request.go",
		old: "c.table.Bind(ctx, at, ddbmodel.Binding{Hash: claim.Hash, Page: claim.Page, URL: url, Expires: now.Add(claim.Keep)}, now)",
		new: "!now.IsZero(), nil",
	},
	{
		name: "as-of-before-render", breaks: "purge", file: "isr/regenerate.go",
		old: "m := j.draft.meta\n",
		new: "m := j.draft.meta\nif head, err := c.table.Head(ctx); err == nil { m.AsOf = head.Issued }\n",
	},
	{
		name: "slot-count", breaks: "purge", file: "ddbmodel/ledger.go",
		old: "all || changed != h.Done-old.Done",
		new: "all",
	},
	{
		name: "voiding-reads", breaks: "purge", file: "isr/ledger.go",
		old: "l.view.Load().epoch != epoch",
		new: "false",
	},
	{
		name: "consistent-reads", breaks: "purge", file: "ddbmodel/calls.go",
		old: "Key: k.item(), ConsistentRead: aws.Bool(true)",
		new: "Key: k.item()",
	},
	{
		name: "body-before-publish", breaks: "atomic-publish", file: "isr/regenerate.go",
		old: "return c.upload(ctx, j.draft)",
		new: "_ = c.upload(ctx, j.draft); return nil",
	},
	{
		name: "stale-at-once", breaks: "no-waiting", file: "isr/judge.go",
		old: `is(StateStale, "past-lifetime")`,
		new: `is(StateFallback, "past-lifetime")`,
	},
	{
		name: "anonymous-render", breaks: "privacy", file: "isr/draft.go",
		old: "r.asSent && personal(req.Header) && !forEveryone(head.Header)",
		new: "false",
	},
	{
		name: "forwarding-on-failure", breaks: "fail-open", file: "isr/miss.go",
		old: "r.close()\n\t\tv.forward(how, nil)",
		new: `v.respond(http.StatusBadGateway, how, "")`,
	},
	{
		name: "hints", breaks: "liveness", file: "isr/serve.go",
		old: `v.hint(*s, "")`,
		new: "",
	},
	{
		name: "guard-needs-store", breaks: "fail-closed", file: "idempotency/guard.go",
		old: "case err != nil, found.State != Running:",
		new: "case errors.Is(err, ErrUnavailable):\ncase err != nil, found.State != Running:",
	},
	{
		name: "guard-own-run", breaks: "linearizable", file: "idempotency/ddbstore/ddbstore.go",
		old: "err != nil || found.RunID == rec.RunID",
		new: `err != nil || found.RunID == "another's"`,
	},
}

// apply returns the path of the mutant's file, and its text with the change made.
func (m mutant) apply(t *testing.T) (path, text string) {
	t.Helper()
	path, err := filepath.Abs(filepath.Join(root, m.file))
	if err != nil {
		t.Fatal(err)
	}
	source, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	if n := strings.Count(string(source), m.old); n != 1 {
		t.Fatalf("the mutant no longer applies: %s has %q %d times, not once", m.file, m.old, n)
	}
	return path, strings.Replace(string(source), m.old, m.new, 1)
}

// This much is quick, so "make test" tells whoever has moved a safeguard.
func TestMutantsApply(t *testing.T) {
	for _, m := range mutants {
		t.Run(m.name, func(t *testing.T) { m.apply(t) })
	}
}
