package sim

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/regen/regen/tests/sim/fakeaws"
)

// A journal is what a run leaves behind. Its trace is kept only on request, since
// a run that needs one can be made again.
type journal struct {
	violations []violation    // the first of each promise
	seen       map[string]int // how often each fault struck, and each check applied

	tracing bool
	start   time.Time
	lines   []line
	aliases map[string]string
	counts  map[string]int
}

type line struct{ subject, text string }

type violation struct {
	promise promise
	line
	at int // in the trace
}

func newJournal(tracing bool) journal {
	return journal{seen: map[string]int{}, tracing: tracing, start: time.Now(), aliases: map[string]string{}, counts: map[string]int{}}
}

// logf adds a line about a page or key to the trace, or with no subject, about all.
func (j *journal) logf(subject, format string, args ...any) {
	if j.tracing {
		j.lines = append(j.lines, line{subject, fmt.Sprintf("%11.6f  ", time.Since(j.start).Seconds()) + fmt.Sprintf(format, args...)})
	}
}

func (j *journal) violate(p promise, subject, format string, args ...any) {
	if !slices.ContainsFunc(j.violations, func(v violation) bool { return v.promise == p }) {
		text := fmt.Sprintf(format, args...)
		j.logf(subject, "VIOLATION of %s: %s", p, text)
		j.violations = append(j.violations, violation{p, line{subject, text}, len(j.lines)})
	}
}

// trace returns the whole trace.
func (j *journal) trace() string { return join(j.lines) }

// excerpt returns the plan, and the last lines that bear on v.
func (j *journal) excerpt(v violation) string {
	const most = 40
	lines := slices.DeleteFunc(slices.Clone(j.lines[1:v.at]), func(l line) bool {
		return v.subject != "" && l.subject != "" && l.subject != v.subject
	})
	if len(lines) > most {
		lines = slices.Replace(lines, 0, len(lines)-most, line{text: "..."})
	}
	return join(j.lines[:1]) + join(lines)
}

func join(lines []line) string {
	var b strings.Builder
	for _, l := range lines {
		b.WriteString(l.text + "\n")
	}
	return b.String()
}

// alias gives a token or a hash a short name, such as "gen2".
func (j *journal) alias(kind, token string) string {
	if _, ok := j.aliases[kind+token]; !ok {
		j.counts[kind]++
		j.aliases[kind+token] = fmt.Sprint(kind, j.counts[kind])
	}
	return j.aliases[kind+token]
}

func (j *journal) itemName(k fakeaws.Key) string {
	switch {
	case strings.HasPrefix(k.SK, "REQ#auto-"):
		return "REQ#" + j.alias("auto", k.SK)
	case strings.HasPrefix(k.SK, "REQ#AAAA"): // a token
		return "REQ#" + j.alias("forced", k.SK)
	case k.SK == "MARK", k.SK == "BINDING", k.SK == "RECORD":
		return j.alias(k.SK, k.PK)
	}
	return k.SK
}

// describedCall puts a call in words, only if the trace is kept.
type describedCall struct {
	w *world
	x *exchange
}

func (d describedCall) String() string {
	words := []string{d.x.operation}
	for _, k := range d.x.keys {
		words = append(words, d.w.itemName(k))
	}
	return strings.Join(words, " ")
}

// describedRender does the same for a render.
type describedRender struct{ r *render }

func (d describedRender) String() string {
	r, kind := d.r, "shared"
	switch {
	case r.own:
		kind = "own"
	case r.probe:
		kind = "probe"
	case r.background:
		kind = "background"
	}
	return fmt.Sprintf("%s, as %s in %q; version %d, status %d, pause %v: %s %s",
		kind, r.agent, r.language, r.version, r.status, r.pause.Round(time.Millisecond), r.body(), r.fault)
}

func (j *journal) describeChange(c fakeaws.Change) string {
	it, name := c.New, j.itemName(c.Key)
	until := func(attribute string) string {
		if it.Int(attribute) == 0 {
			return "now"
		}
		return fmt.Sprintf("%.3f", time.UnixMilli(it.Int(attribute)).Sub(j.start).Seconds())
	}
	switch {
	case it == nil:
		return name + " deleted"
	case name == "META":
		return fmt.Sprintf("META %s %s %s %s, render %d, as of %d, %d failures",
			it.Text("url"), it.Text("variant"), it.Text("kind"), j.alias("gen", it.Text("generation")), renderIn(it), it.Int("as_of"), it.Int("failures"))
	case name == "LOCK":
		return fmt.Sprintf("LOCK %s until %s", j.alias("lease", it.Text("lease_token")), until("lease_expires_ms"))
	case name == "HEAD":
		return fmt.Sprintf("HEAD issued %d, done %d", it.Int("issued"), it.Int("done"))
	case isRelease(it):
		return fmt.Sprintf("release %q, number %d, rival %q with %d replies", it.Text("release"), it.Int("released"), it.Text("rival"), it.Int("rival_replies"))
	case c.Key.SK == "MARK":
		return fmt.Sprintf("%s soft %d, hard %d", name, it.Int("soft"), it.Int("hard"))
	case isAccount(c.Key):
		return fmt.Sprintf("%s has %d", name, it.Int("balance"))
	case c.Key.SK == "RECORD":
		return fmt.Sprintf("%s %s %s until %s", name, j.alias("run", it.Text("run_id")), it.Text("run_state"), until("deadline_ms"))
	case it.Text("status") == "STARTED":
		return fmt.Sprintf("%s STARTED until %s", name, until("deadline_ms"))
	}
	return strings.TrimSpace(name + " " + it.Text("status"))
}
