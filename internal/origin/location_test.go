package origin

import (
	"cmp"
	"io"
	"strings"
	"testing"
)

func TestPublicReference(t *testing.T) {
	const (
		root  = "http://origin.internal"
		local = "http://127.0.0.1:3000"
		app   = "http://origin.internal/app/"
	)
	for _, tt := range []struct{ base, ref, want string }{ // an empty want: unchanged
		{root, "http://origin.internal/a%2Fb/é?q=%zz#top", "/a%2Fb/é?q=%zz#top"},
		{root, "HTTPS://Origin.Internal:443", "/"},
		{root, "//origin.internal?q", "/?q"},
		{root, "http://origin.internal//other.example/", "/.//other.example/"},
		{root, `http://origin.internal/\other.example`, `/./\other.example`},
		{root, "http://origin.internal:8080/a", ""},
		{root, "http://origin.internal.example/a", ""},
		{root, "http://origin.internal@other.example/a", ""},
		{root, "https://other.example/?next=http://origin.internal/a", ""},
		{root, "?next=//origin.internal/a", ""},
		{root, "app://origin.internal/a", ""},
		{root, "/a", ""},
		{local, "https://localhost:3000/a", "/a"},
		{local, "http://0.0.0.0:3000/a", "/a"},
		{local, "http://localhost:4000/a", ""},
		{app, "http://origin.internal/app/a", "/a"},
		{app, "/app", "/"},
		{app, "/app//other.example", "/.//other.example"},
		{app, "/application", ""},
		{app, "http://origin.internal/elsewhere", ""},
		{app, "app/a", ""},
	} {
		if got, want := proxyTo(t, tt.base, io.Discard).public(tt.ref), cmp.Or(tt.want, tt.ref); got != want {
			t.Errorf("origin %s: %s became %s, want %s", tt.base, tt.ref, got, want)
		}
	}
}

func FuzzPublicReference(f *testing.F) {
	for _, seed := range []string{"http://origin.internal/app/a", "/app/\t/x", `//origin.internal/app/\x`} {
		f.Add(seed)
	}
	p := proxyTo(f, "http://origin.internal/app", io.Discard)
	asBrowser := strings.NewReplacer("\t", "", `\`, "/")
	f.Fuzz(func(t *testing.T, ref string) {
		got := p.public(ref)
		if got != ref && (got[0] != '/' || strings.HasPrefix(asBrowser.Replace(got), "//")) {
			t.Errorf("%q became %q, which is not a path on this site", ref, got)
		}
	})
}
