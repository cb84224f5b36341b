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
	rollouts     bool // only an origin with builds can show it
	payments     bool // only payments can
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
		name: "second-read", breaks: "one-render", file: "isr/internal/protocol/protocol.go",
		old: "err := t.lease(ctx); err != nil || t.needless()",
		new: "err := t.lease(ctx); err != nil",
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
		name: "binding", breaks: "replay", file: "isr/internal/protocol/keyed.go",
		old: "p.table.Bind(ctx, at, ddbmodel.Binding{Hash: claim.Hash, Page: claim.Page, URL: url, Expires: now.Add(claim.Keep)}, now)",
		new: "!now.IsZero(), nil",
	},
	{
		name: "as-of-before-render", breaks: "purge", file: "isr/internal/protocol/publish.go",
		old: "m.Generation = t.p.env.Token()\n",
		new: "m.Generation = t.p.env.Token()\nif head, err := t.p.table.Head(ctx); err == nil { m.AsOf = head.Issued }\n",
	},
	{
		name: "slot-count", breaks: "purge", file: "ddbmodel/ledger.go",
		old: "all || changed != h.Done-old.Done",
		new: "all",
	},
	{
		name: "voiding-reads", breaks: "purge", file: "isr/internal/store/ledger.go",
		old: "l.view.Load().epoch != epoch",
		new: "false",
	},
	{
		name: "consistent-reads", breaks: "purge", file: "ddbmodel/calls.go",
		old: "Key: k.item(), ConsistentRead: aws.Bool(true)",
		new: "Key: k.item()",
	},
	{
		name: "body-before-publish", breaks: "atomic-publish", file: "isr/internal/protocol/publish.go",
		old: "return writer.Upload(ctx, draft)",
		new: "_ = writer.Upload(ctx, draft); return nil",
	},
	{
		name: "stale-at-once", breaks: "no-waiting", file: "isr/internal/policy/judge.go",
		old: "return Stale, PastLifetime",
		new: "return Fallback, PastLifetime",
	},
	{
		name: "forwarding-on-failure", breaks: "fail-open", file: "isr/internal/front/visit.go",
		old: "v.pass(s)\n",
		new: "if v.waited.inVain { v.fail(http.StatusBadGateway, missed(s), policy.OriginFailed); return }\nv.pass(s)\n",
	},
	{
		name: "hints", breaks: "liveness", file: "isr/internal/front/answer.go",
		old: `v.hint(s, "", nil).after(v.w)`,
		new: "",
	},
	{
		name: "visitors-second-read", breaks: "one-render", file: "isr/internal/protocol/visitor.go",
		old: "case err == nil && t.satisfied():",
		new: "case false:",
	},
	{
		name: "scouts-lease", breaks: "one-render", file: "isr/internal/policy/plan.go",
		old: "return Scout",
		new: "return Pass",
	},
	{
		name: "identity-left-out", breaks: "privacy", file: "isr/internal/policy/ask.go",
		old: "x.Carries = o.Stranger &&",
		new: "x.Carries = o.Visitor &&",
	},
	{
		name: "ignored-cookies-left-out", breaks: "privacy", file: "isr/internal/fetch/request.go",
		old: `delete(h, "Cookie")`,
		new: "",
	},
	{
		name: "address-left-out", breaks: "privacy", file: "isr/internal/fetch/request.go",
		old: "h = httpcache.MissHeader(r.order.Visitor)",
		new: "h = httpcache.MissHeader(r.order.Visitor)\nh[\"X-Forwarded-For\"] = r.order.Visitor[\"X-Forwarded-For\"]",
	},
	{
		name: "cookie-not-stored", breaks: "privacy", file: "isr/internal/policy/admit.go",
		old: "httpcache.StoredHeader(head.Header)",
		new: "head.Header.Clone()",
	},
	{
		name: "members-session", breaks: "privacy", file: "isr/internal/front/share.go",
		old: "if facts.Identified {",
		new: "if false {",
	},
	{
		name: "key-alone-after-purge", breaks: "privacy", file: "isr/internal/policy/ask.go",
		old: "(!replacing || o.Found.Reason == Expired && !o.Found.Purged)",
		new: "true",
	},
	{
		name: "relaying-unstorable", breaks: "one-ask", file: "isr/internal/policy/plan.go",
		old: "s.Replacing && !s.Carried",
		new: "s.Replacing",
	},
	{
		name: "own-render-despite-purge", breaks: "one-ask", file: "isr/internal/front/share.go",
		old: "return v.rendered(made, reply, facts, how)",
		new: "return v.find(v.Env.Now(), made), false",
	},
	{
		name: "hint-after-own-reply", breaks: "ends-a-hit", file: "isr/internal/front/own.go",
		old: "hinted = v.hint(s, o.Variant, nil)",
		new: "",
	},
	{
		name: "guesses", breaks: "few-writes", file: "isr/internal/policy/plan.go",
		old: "case v.Guessed:",
		new: "case false:",
	},
	{
		name: "long-markers", breaks: "few-writes", file: "isr/internal/policy/judge.go",
		old: "markerLife = time.Hour",
		new: "markerLife = 2 * time.Minute",
	},
	{
		name: "purging-once", breaks: "few-writes", file: "isr/internal/policy/unsafe.go",
		old: "len(r.Meta.Vary) > 0 && !r.Purged",
		new: "len(r.Meta.Vary) > 0",
	},
	{
		name: "streaming", breaks: "streams", file: "isr/internal/front/share.go",
		old: "atOnce = 50 * time.Millisecond",
		new: "atOnce = time.Minute",
	},
	{
		name: "publish-before-reader", breaks: "streams", file: "isr/internal/fetch/spool.go",
		old: "return s.ended || tooLarge()",
		new: "return s.ended && (s.next == 0 || s.next+1 >= len(s.buf)) || tooLarge()",
	},
	{
		name: "own-after-refusal", breaks: "fail-open", file: "isr/internal/policy/plan.go",
		old: "case s.Reason == Refused:",
		new: "case false:",
	},
	{
		name: "aborting-cut-stream", breaks: "atomic-publish", file: "isr/internal/front/share.go",
		old: "peek.Abort(v.w)",
		new: "return",
	},
	{
		name: "traces", breaks: "purge", file: "isr/internal/front/unsafe.go",
		old: "return traced || err != nil",
		new: "return traced && err != nil",
	},
	{
		name: "trace-before-render", breaks: "purge", file: "isr/internal/protocol/publish.go",
		old: "writer.Trace(ctx, page, t.asOf)",
		new: "error(nil)",
	},
	{
		name: "waiters-horizon", breaks: "purge", file: "isr/internal/policy/plan.go",
		old: "(!j.Purged || m.AsOf >= horizon)",
		new: "true",
	},
	{
		name: "guard-needs-store", breaks: "fail-closed", file: "idempotency/guard.go",
		old: "case err != nil, found.State != Running:",
		new: "case isAny(err, ErrUnavailable):\ncase err != nil, found.State != Running:",
	},
	{
		name: "guard-own-run", breaks: "linearizable", file: "idempotency/ddbstore/ddbstore.go",
		old: "err != nil || found.RunID == rec.RunID",
		new: `err != nil || found.RunID == "another's"`,
	},
	{
		name: "writes-in-transaction", breaks: "exactly-once", file: "idempotency/ddbstore/write.go", payments: true,
		old: "_, err = patiently(ctx, client.TransactWriteItems, dynamodb.TransactWriteItemsInput{TransactItems: append(actions, complete)})",
		new: `if _, err = patiently(ctx, client.TransactWriteItems, dynamodb.TransactWriteItemsInput{TransactItems: actions}); err == nil {
			_, err = patiently(ctx, client.TransactWriteItems, dynamodb.TransactWriteItemsInput{TransactItems: []types.TransactWriteItem{complete}})
		}`,
	},
	{
		name: "commit-condition", breaks: "exactly-once", file: "idempotency/ddbstore/write.go", payments: true,
		old: "ConditionExpression: aws.String(running),",
		new: `ConditionExpression: aws.String("attribute_exists(pk) OR attribute_not_exists(pk)"),`,
	},
	{
		name: "closed-claim", breaks: "at-most-once", file: "idempotency/store.go", payments: true,
		old: "sameInput && r.abandoned(now):",
		new: "sameInput && (r.abandoned(now) || r.shown(now).State == Unknown):",
	},
	{
		name: "comeback-count", breaks: "no-flapping", file: "isr/internal/policy/release.go", rollouts: true,
		old: "r.Rival.Replies < comeback || ",
		new: "",
	},
	{
		name: "comeback-in-a-row", breaks: "no-flapping", file: "isr/internal/policy/release.go", rollouts: true,
		old: "switch r.Rival = (ddbmodel.Rival{}); {",
		new: "switch {",
	},
	{
		name: "outdated-page", breaks: "old-build", file: "isr/internal/policy/release.go", rollouts: true,
		old: "return m.Outdated //",
		new: "return false //",
	},
	{
		name: "old-build-backoff", breaks: "rollout-cost", file: "isr/internal/policy/release.go", rollouts: true,
		old: "m.Failure.RetryAt = m.Generated.Add(Backoff(m.Failure.Count))",
		new: "",
	},
	{
		name: "second-staleness", breaks: "rollout-ends", file: "isr/internal/policy/release.go", rollouts: true,
		old: "case !r.Steady.IsZero() && ",
		new: "case false && ",
	},
	{
		name: "number-with-release", breaks: "old-build", file: "ddbmodel/release.go",
		old: "err = t.transact(ctx, record, update(headKey, announce(r.Number, []Target{target}).Set(issued, value(r.Number)), next))",
		new: `if _, err = t.send(ctx, update(headKey, set().Set(issued, value(r.Number)), next)); err == nil {
			err = t.transact(ctx, record, update(headKey, announce(r.Number, []Target{target}), ` + always + `))
		}`,
	},
	{
		name: "timeless-assets", breaks: "assets-stay", file: "isr/internal/route/target.go", rollouts: true,
		old: "!httpcache.Timeless(m.Status, m.Header)",
		new: "!httpcache.Timeless(0, m.Header)",
	},
	{
		name: "floor", breaks: "origin-cache", file: "isr/ledger.go",
		old: "Floor: head.Unannounced()",
		new: "Floor: 0",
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
