package settings

import (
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

// examples loads each YAML example of a page, with every secret set.
func examples(t *testing.T, page string) []*Settings {
	t.Helper()
	src := Source{Env: func(name string) string {
		if strings.HasPrefix(name, "REGEN_") {
			return ""
		}
		return testSecret
	}}
	var all []*Settings
	for _, block := range regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllStringSubmatch(read(t, page), -1) {
		all = append(all, mustParse(t, block[1], src))
		if err := validate(t, block[1]); err != nil {
			t.Errorf("%s\n%v", block[1], err)
		}
	}
	return all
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
	for _, s := range examples(t, webhooksPage) {
		more, err := s.Hooks()
		if err != nil {
			t.Fatal(err)
		}
		maps.Copy(hooks, more)
	}
	strapi := http.Header{"Authorization": {"Bearer " + testSecret}}
	contentful := http.Header{"X-Regen-Secret": {testSecret}, "X-Contentful-Idempotency-Key": {"9f2c"}}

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
	} {
		got, err := hooks[tt.hook].Receive(tt.header, []byte(tt.payload), time.Time{})
		if got.Skipped = nil; err != nil || !reflect.DeepEqual(got, tt.want) {
			t.Errorf("%s with %s:\n got %+v, %v\nwant %+v", tt.hook, tt.payload, got, err, tt.want)
		}
	}
}
