package settings

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v4"
)

// syntaxHints are the usual causes of bad YAML, by the look of the line.
var syntaxHints = []struct {
	line *regexp.Regexp
	hint string
}{
	{regexp.MustCompile(`^ *\t`), "indent with spaces, not tabs"},
	{regexp.MustCompile("^```"), "remove the ``` lines around the settings"},
	{regexp.MustCompile(`[:,\[-] *\*`), `put a value that starts with * in quotes`},
	{regexp.MustCompile(`[\[{][^"']*[^\s\[,]\{|[:\[,-] *\{[\w.]+\}[^\s\],]`), `put a value that holds { } in quotes`},
	{regexp.MustCompile(`^[\s-]*\w+(:\S| *=)`), `write "key: value", with a space after the colon`},
	{regexp.MustCompile(``), "check the indentation, quotes and brackets here and just above"},
}

func syntaxError(name, text string, err error) error {
	bad, ok := errors.AsType[*yaml.LoadError](err)
	if !ok {
		return fmt.Errorf("%s: not valid YAML: %w", name, err)
	}
	lines := strings.Split(text, "\n")
	// The parser may notice a mistake only on a later line, so the line on which
	// the construct began is a suspect too.
	for _, h := range syntaxHints {
		for _, n := range []int{min(bad.Mark.Line, len(lines)), bad.ContextMark.Line} {
			if n >= 1 && n <= len(lines) && h.line.MatchString(lines[n-1]) {
				return fmt.Errorf("%s:%d: not valid YAML (%s): %s", name, n, bad.Message, h.hint)
			}
		}
	}
	return fmt.Errorf("%s: not valid YAML (%s): remove any control characters", name, bad.Message)
}

// synonyms are the words that other tools use for regen's keys.
var synonyms = map[string]string{
	"upstream": "origin", "backend": "origin", "target": "origin", "url": "origin",
	"rules": "routes", "port": "listen", "timeout": "render_timeout", "domains": "hosts",
	"path": "match", "pattern": "match", "source": "match",
	"ttl": "revalidate", "max_age": "revalidate", "s_maxage": "revalidate",
	"stale_while_revalidate": "max_stale", "swr": "max_stale", "params": "query",
	"mode": "by", "type": "scheme", "signature": "scheme", "verify": "scheme",
}

// suggest says what to write in place of an unknown key.
func suggest(word string, keys []string) string {
	word = strings.ToLower(strings.ReplaceAll(word, "-", "_"))
	if key, _, ok := strings.Cut(word, ":"); ok && slices.Contains(keys, key) {
		return "put a space after the colon"
	}
	best, least := "", min(len(word)/3+1, 4)
	for _, key := range keys {
		if d := distance(word, key); d < least {
			best, least = key, d
		}
	}
	if slices.Contains(keys, synonyms[word]) {
		best = synonyms[word]
	}
	if best != "" {
		return fmt.Sprintf("did you mean %q?", best)
	}
	if place := placeOf(word); place != "" {
		return "it belongs " + place + ", so check its indentation"
	}
	return "the keys here are " + strings.Join(keys, ", ")
}

func placeOf(key string) string {
	switch {
	case slices.Contains(keysOf[Settings](), key):
		return "at the top level"
	case slices.Contains(keysOf[Route](), key):
		return `in an entry of "routes"`
	case slices.Contains(keysOf[Idempotency](), key):
		return `under a route's "idempotency"`
	case slices.Contains(keysOf[Webhook](), key):
		return `under a webhook's name in "webhooks"`
	}
	return ""
}

// distance counts the insertions, deletions and replacements from a to b.
func distance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
