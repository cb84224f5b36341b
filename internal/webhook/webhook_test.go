package webhook_test

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/regen/regen/internal/webhook"
)

func hook(t testing.TB, c webhook.Config) *webhook.Hook {
	t.Helper()
	h, err := webhook.New(c)
	if err != nil {
		t.Fatal(err)
	}
	return h
}

func headers(pairs ...string) http.Header {
	h := http.Header{}
	for pair := range slices.Chunk(pairs, 2) {
		h.Set(pair[0], pair[1])
	}
	return h
}

// The signatures in these tests were computed with OpenSSL.
const (
	body      = `{"slug":"a"}`
	secret    = "s3cret-value"
	hexMAC    = "5c883cdfb51178413228458f7ee4027d0810eacbd5cb6f25a912f535cd91eff3"
	base64MAC = "XIg837UReEEyKEWPfuQCfQgQ6svVy28lqRL1Nc2R7/M="
	sha1MAC   = "8621b52ad3cd5623a40a556cca707072ffc1c265"
	ghostMAC  = "sha256=d18cdb9ad4a1428984e6f5a84a7372f4906875240c3902adf3d51af52d761e15" // at 123 ms past signedAt

	standardSecret = "whsec_czNjcmV0LXZhbHVl"
	standardMAC    = "v1,Zq7fkbsHpwS25WigL5TLfZymZnfYARuULTD/Wj6fCRk=" // for the id msg_1, at signedAt
)

var signedAt = time.Unix(1700000000, 0)

func standard(id, timestamp, signature string) http.Header {
	return headers("Webhook-Id", id, "Webhook-Timestamp", timestamp, "Webhook-Signature", signature)
}

func TestVerification(t *testing.T) {
	std := webhook.Config{Scheme: webhook.Standard, Secret: standardSecret}
	mac := webhook.Config{Scheme: webhook.HMAC, Secret: secret}
	token := webhook.Config{Scheme: webhook.Token, Secret: secret}
	named := webhook.Config{Scheme: webhook.Token, Secret: secret, Header: "X-Secret", IDHeader: "X-Id"}
	ghost := webhook.Config{Scheme: webhook.Ghost, Secret: secret}
	sha1 := webhook.Config{Scheme: webhook.HMACSHA1, Secret: secret}
	good := standard("msg_1", "1700000000", standardMAC)

	for name, tt := range map[string]struct {
		config  webhook.Config
		header  http.Header
		later   time.Duration
		extra   string // added to the body after signing
		id, err string
	}{
		"standard":               {config: std, header: good, later: 5 * time.Minute, id: "msg_1"},
		"standard, in rotation":  {config: std, header: standard("msg_1", "1700000000", "v1,b2xk "+standardMAC), id: "msg_1"},
		"standard, old":          {config: std, header: good, later: 301 * time.Second, err: "timestamp 1700000000"},
		"standard, early":        {config: std, header: good, later: -301 * time.Second, err: "timestamp 1700000000"},
		"standard, redated":      {config: std, header: standard("msg_1", "1700000001", standardMAC), err: "does not match"},
		"standard, another id":   {config: std, header: standard("msg_2", "1700000000", standardMAC), err: "does not match"},
		"standard, another body": {config: std, header: good, extra: " ", err: "does not match"},
		"standard, no timestamp": {config: std, header: standard("msg_1", "", standardMAC), err: "Webhook-Timestamp"},
		"GitHub":                 {config: mac, header: headers("X-Hub-Signature-256", "sha256="+hexMAC, "X-GitHub-Delivery", "g"), id: "g"},
		"Shopify":                {config: mac, header: headers("X-Shopify-Hmac-Sha256", base64MAC, "X-Shopify-Webhook-Id", "s"), id: "s"},
		"HMAC, another body":     {config: mac, header: headers("X-Hub-Signature-256", hexMAC), extra: " ", err: "does not match"},
		"HMAC, cut":              {config: mac, header: headers("X-Hub-Signature-256", hexMAC[:32]), err: "does not match"},
		"HMAC, only the prefix":  {config: mac, header: headers("X-Hub-Signature-256", "sha256="), err: "does not match"},
		"HMAC, missing":          {config: mac, header: headers("Authorization", secret), err: "no X-Hub-Signature-256"},
		"Ghost":                  {config: ghost, header: headers("X-Ghost-Signature", ghostMAC+", t=1700000000123"), later: 5 * time.Minute},
		"Ghost, old":             {config: ghost, header: headers("X-Ghost-Signature", ghostMAC+", t=1700000000123"), later: 301 * time.Second, err: "timestamp 1700000000"},
		"Ghost, redated":         {config: ghost, header: headers("X-Ghost-Signature", ghostMAC+", t=1700000000124"), err: "does not match"},
		"Ghost, another body":    {config: ghost, header: headers("X-Ghost-Signature", ghostMAC+", t=1700000000123"), extra: " ", err: "does not match"},
		"Ghost, the body alone":  {config: ghost, header: headers("X-Ghost-Signature", "sha256="+hexMAC+", t=1700000000123"), err: "does not match"},
		"Ghost, no time":         {config: ghost, header: headers("X-Ghost-Signature", "sha256="+hexMAC), err: "t=MILLISECONDS"},
		"Storyblok":              {config: sha1, header: headers("Webhook-Signature", sha1MAC)},
		"SHA-1, another body":    {config: sha1, header: headers("Webhook-Signature", sha1MAC), extra: " ", err: "does not match"},
		"SHA-1 for SHA-256":      {config: mac, header: headers("X-Hub-Signature-256", sha1MAC), err: "does not match"},
		"token":                  {config: token, header: headers("Authorization", "bearer "+secret)},
		"token, wrong":           {config: token, header: headers("Authorization", "Bearer "+secret+"x"), err: "token is wrong"},
		"token, empty":           {config: token, header: headers("Authorization", "Bearer "), err: "token is wrong"},
		"named headers":          {config: named, header: headers("X-Secret", secret, "X-Id", "7", "Webhook-Id", "8"), id: "7"},
		"named header, missing":  {config: named, header: headers("Authorization", secret), err: "no X-Secret"},
	} {
		t.Run(name, func(t *testing.T) {
			tt.config.Paths = []string{"/{slug}"}
			h := hook(t, tt.config)
			d, err := h.Receive(tt.header, []byte(body+tt.extra), signedAt.Add(tt.later))
			if printed := fmt.Sprintf("%v %+v", err, h); strings.Contains(printed, secret) {
				t.Errorf("the secret shows in %s", printed)
			}
			if tt.err == "" && (err != nil || d.ID != tt.id || !slices.Equal(d.Paths, []string{"/a"})) {
				t.Errorf("got %+v, %v; want id %q and /a", d, err, tt.id)
			}
			if tt.err != "" && (!errors.Is(err, webhook.ErrUnverified) || !strings.Contains(err.Error(), tt.err) || !d.Empty()) {
				t.Errorf("got %+v, %v; want ErrUnverified with %q", d, err, tt.err)
			}
		})
	}
}

func receive(t testing.TB, c webhook.Config, payload string) (webhook.Delivery, error) {
	t.Helper()
	c.Scheme, c.Secret = webhook.Token, secret
	return hook(t, c).Receive(headers("Authorization", secret), []byte(payload), signedAt)
}

func TestPathTemplates(t *testing.T) {
	for _, tt := range []struct{ template, payload, want string }{
		{"/blog/{ entry.slug }", `{"entry":{"slug":"a"}}`, "/blog/a"},
		{"/p/{id}", `{"id":9007199254740993}`, "/p/9007199254740993"},
		{"/t/{tags.name}", `{"tags":[{"name":"a"},{},{"name":"b"},{"name":"a"}]}`, "/t/a /t/b"},
		{"/t/{tags.1}", `{"tags":["a","b"]}`, "/t/b"},
		{"/{l}/{s}", `{"l":["en","de"],"s":["a","b"]}`, "/en/a /en/b /de/a /de/b"},
		{"/{s}", `[{"s":"a"},{"s":"b"}]`, "/a /b"},
		{"/docs/{s}", `{"s":"/guide/intro/"}`, "/docs/guide/intro"},
		{"/{s}", `{"s":["café?#","caf%c3%a9","100%"]}`, "/caf%C3%A9%3F%23 /caf%C3%A9 /100%25"},
		{"/{s}", `{"s":"it's-(new),too;*!"}`, "/it's-(new),too;%2A!"},
		{"{url}", `{"url":"https://e.example/a?b"}`, "https://e.example/a?b"},
		{"/", "not JSON, and not needed", "/"},
		{"/blog/{s}", `{"s":["", " ", "/", "../admin", "%2e%2e", null, {"a":1}]}`, ""},
		{"/blog/{s.t}", `{"s":"a"}`, ""},
	} {
		d, err := receive(t, webhook.Config{Prefixes: []string{tt.template}}, tt.payload)
		none := tt.want == ""
		if got := strings.Join(d.Prefixes, " "); got != tt.want || err != nil || d.Empty() != none || (len(d.Skipped) == 1) != none {
			t.Errorf("%s with %s: got %+v, %v; want %q", tt.template, tt.payload, d, err, tt.want)
		}
	}
}

func TestWhenHostAndTags(t *testing.T) {
	c := webhook.Config{When: map[string][]string{"model": {"post", "page"}, "live": {"true"}}, Host: "{site}", Tags: []string{"t-{tag}"}, All: true, Soft: true}
	d, err := receive(t, c, `{"model":"page","live":true,"site":"a.example","tag":"Grüße & co"}`)
	if err != nil || d.Host != "a.example" || !slices.Equal(d.Tags, []string{"t-Grüße & co"}) || !d.All || !d.Soft {
		t.Errorf("got %+v, %v", d, err)
	}
	if d, err := receive(t, c, `{"model":"page","live":false}`); err != nil || !d.Empty() || !strings.Contains(fmt.Sprint(d.Skipped), "live") {
		t.Errorf("another kind of event: got %+v, %v", d, err)
	}
}

func TestUnusablePayloads(t *testing.T) {
	numbers := func(n int) string {
		all := make([]string, n)
		for i := range all {
			all[i] = fmt.Sprint(i)
		}
		return "[" + strings.Join(all, ",") + "]"
	}
	c := webhook.Config{Host: "{site}", Paths: []string{"/{a}/{b}"}, Tags: []string{"{a}"}}
	for payload, want := range map[string]string{
		"payload=%7B%7D":  "not JSON",
		`{"site":"s"} {}`: "goes on",
		`{"a":1,"b":1}`:   "needs one value",
		`{"site":"s","b":1,"a":` + numbers(501) + `}`:                  "more than 1000",
		`{"site":"s","a":` + numbers(40) + `,"b":` + numbers(40) + `}`: "more than 1000",
	} {
		if d, err := receive(t, c, payload); !errors.Is(err, webhook.ErrPayload) || !strings.Contains(err.Error(), want) || !d.Empty() {
			t.Errorf("%.40s: got %v, want %q", payload, err, want)
		}
	}
	if d, err := receive(t, c, `{"site":"s","b":1,"a":`+numbers(500)+`}`); err != nil || len(d.Paths)+len(d.Tags) != 1000 {
		t.Errorf("at the limit: %v", err)
	}
}

func TestBadConfigs(t *testing.T) {
	for want, c := range map[string]webhook.Config{
		"secret is empty":      {Scheme: webhook.Token, Secret: " ", All: true},
		"unknown scheme":       {Scheme: "md5", Secret: secret, All: true},
		"must be base64":       {Scheme: webhook.Standard, Secret: secret, All: true},
		"fixes its headers":    {Scheme: webhook.Standard, Secret: standardSecret, Header: "X", All: true},
		"purges nothing":       {Scheme: webhook.Token, Secret: secret},
		"add paths":            {Scheme: webhook.Token, Secret: secret, All: true, Regenerate: true},
		"single braces":        {Scheme: webhook.Token, Secret: secret, Paths: []string{"/{{slug}}"}},
		`prefixes: ["/topic"]`: {Scheme: webhook.Token, Secret: secret, Paths: []string{"/topic/*"}},
		`prefixes: ["/{l}"]`:   {Scheme: webhook.Token, Secret: secret, Prefixes: []string{"/a/*", "/{l}/*/feed"}},
		`prefixes: ["/"]`:      {Scheme: webhook.Token, Secret: secret, Prefixes: []string{"/topic*"}},
		`prefixes: ["/blog"]`:  {Scheme: webhook.Token, Secret: secret, Paths: []string{"/a*b", "/[draft]", "/blog/*/feed"}},
		"the limit is 10m":     {Scheme: webhook.Token, Secret: secret, All: true, Again: new(time.Hour)},
		"is empty":             {Scheme: webhook.Token, Secret: secret, Prefixes: []string{""}},
	} {
		if _, err := webhook.New(c); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), secret) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// FuzzReceive checks that no payload leads a path out of its template, and
// that no signature but the right one passes.
func FuzzReceive(f *testing.F) {
	f.Add("/blog/{slug}", body, hexMAC)
	f.Add("{a.0}{b}", `{"slug":["../x","a/b?c"],"a":[1]}`, "sha256=")
	f.Fuzz(func(t *testing.T, template, payload, signature string) {
		d, _ := receive(t, webhook.Config{Paths: []string{"/blog/{slug}"}}, payload)
		for _, path := range d.Paths {
			u, err := new(url.URL).Parse(path)
			if err != nil || u.String() != path || u.RawQuery != "" || len(path) <= len("/blog/") {
				t.Errorf("path %q resolves to %v, %v", path, u, err)
			}
		}
		if h, err := webhook.New(webhook.Config{Scheme: webhook.Token, Secret: secret, Tags: []string{template}}); err == nil {
			if d, _ := h.Receive(headers("Authorization", secret), []byte(payload), signedAt); slices.Contains(d.Tags, "") {
				t.Errorf("an empty tag among %q", d.Tags)
			}
		}
		signed := hook(t, webhook.Config{Scheme: webhook.HMAC, Secret: secret, All: true})
		if _, err := signed.Receive(headers("X-Hub-Signature-256", signature), []byte(payload), signedAt); err == nil && payload != body {
			t.Errorf("%q passed for %q", signature, payload)
		}
	})
}
