package settings

import (
	"crypto/hmac"
	"crypto/sha1"
	"crypto/sha256"
	"fmt"
	"hash"
	"maps"
	"net/http"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/regen/regen/internal/webhook"
)

const (
	settingsPage = "../../docs/settings.md"
	webhooksPage = "../../docs/webhooks.md"
)

// examples loads each YAML example of a page.
func examples(t *testing.T, page string) (all []*Settings) {
	t.Helper()
	for _, block := range regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllStringSubmatch(read(t, page), -1) {
		all = append(all, example(t, block[1]))
	}
	return all
}

// example loads a file with every secret set.
func example(t *testing.T, text string) *Settings {
	t.Helper()
	if err := validate(t, text); err != nil {
		t.Errorf("%s\n%v", text, err)
	}
	return mustParse(t, text, Source{Env: func(name string) string {
		if strings.HasPrefix(name, "REGEN_") {
			return ""
		}
		return testSecret
	}})
}

func TestTheManualHasEveryKeyAndItsExamplesLoad(t *testing.T) {
	for page, keys := range map[string][]string{
		settingsPage: slices.Concat(keysOf[Settings](), keysOf[Route](), keysOf[Idempotency]()),
		webhooksPage: keysOf[Webhook](),
	} {
		text := read(t, page)
		for _, key := range keys {
			if !strings.Contains(text, "| `"+key+"` |") {
				t.Errorf("%s has no row for %s", page, key)
			}
		}
		if len(examples(t, page)) == 0 {
			t.Errorf("%s has no example", page)
		}
	}
}

func TestTheRecipesForCMSs(t *testing.T) {
	hooks := map[string]*webhook.Hook{}
	for _, entry := range regexp.MustCompile("\\| `(\\w+: \\{scheme.*?)` \\|").FindAllStringSubmatch(read(t, webhooksPage), -1) {
		more, err := example(t, "webhooks:\n  "+entry[1]).Hooks()
		if err != nil {
			t.Fatal(err)
		}
		maps.Copy(hooks, more)
	}
	strapi := http.Header{"Authorization": {"Bearer " + testSecret}}
	contentful := http.Header{"X-Regen-Secret": {testSecret}, "X-Contentful-Idempotency-Key": {"9f2c"}}
	signed := func(name, format string, algorithm func() hash.Hash, text string) http.Header {
		mac := hmac.New(algorithm, []byte(testSecret))
		mac.Write([]byte(text))
		return http.Header{name: {fmt.Sprintf(format, mac.Sum(nil))}}
	}
	const (
		changed = `{"event":"site.changed"}`
		moved   = `{"action":"moved","space_id":1,"story_id":7,"full_slug":"blog/new","old_full_slug":"blog/old"}`
	)

	for _, tt := range []struct {
		hook    string
		header  http.Header
		payload string
		want    webhook.Delivery
	}{
		{
			"strapi", strapi, `{"event":"entry.publish","model":"article","entry":{"id":7,"slug":"hello"}}`,
			webhook.Delivery{Paths: []string{"/blog/hello", "/blog"}, Tags: []string{"article"}, Regenerate: true},
		},
		{"strapi", strapi, `{"event":"media.create","media":{"id":1}}`, webhook.Delivery{}},
		{
			"contentful", contentful, `{"sys":{"type":"Entry","id":"e1","contentType":{"sys":{"id":"post"}}},"fields":{"slug":{"en-US":"hello"}}}`,
			webhook.Delivery{ID: "9f2c", Paths: []string{"/blog/hello"}, Tags: []string{"entry-e1", "type-post"}, Regenerate: true},
		},
		{
			"contentful", contentful, `{"sys":{"type":"DeletedEntry","id":"e1","contentType":{"sys":{"id":"post"}}}}`,
			webhook.Delivery{ID: "9f2c", Tags: []string{"entry-e1", "type-post"}, Regenerate: true},
		},
		{"ghost", signed("X-Ghost-Signature", "sha256=%x, t=5000", sha256.New, changed+"5000"), changed, webhook.Delivery{All: true}},
		{
			"storyblok", signed("Webhook-Signature", "%x", sha1.New, moved), moved,
			webhook.Delivery{Paths: []string{"/blog/new", "/blog/old"}, Tags: []string{"story-7"}, Regenerate: true},
		},
	} {
		if !tt.want.Empty() {
			tt.want.Again = 5 * time.Second
		}
		got, err := hooks[tt.hook].Receive(tt.header, []byte(tt.payload), time.Unix(5, 0))
		if got.Skipped = nil; err != nil || !reflect.DeepEqual(got, tt.want) {
			t.Errorf("%s with %s:\n got %+v, %v\nwant %+v", tt.hook, tt.payload, got, err, tt.want)
		}
	}
}
