package route

import (
	"net/http"
	"net/textproto"
	"testing"

	"golang.org/x/net/http/httpguts"

	"github.com/regen/regen/internal/identity"
)

// A worker renders a variant from its key alone. So the headers that it makes of
// the key must lead back to it, or one variant would be stored as another.
func FuzzVariant(f *testing.F) {
	f.Add("de, en;q=0.5", "a&b=c", "session=1; lang=fr")
	f.Add(`"a, b" ,,`, "%zz+\xff", `lang="a;b"; lang2 = x;;lang`)
	f.Add("", "", "")
	net, _ := identity.NewNet(nil, nil, nil)
	r := newRule(Spec{Headers: []string{"X-Keyed"}, Cookies: []string{"lang*"}}, net)
	vary := []string{"Accept-Language", "Cookie"}
	f.Fuzz(func(t *testing.T, language, keyed, cookie string) {
		visitor := http.Header{}
		for name, value := range map[string]string{"Accept-Language": language, "X-Keyed": keyed, "Cookie": cookie} {
			if httpguts.ValidHeaderFieldValue(value) { // as a server hands them over
				visitor.Set(name, textproto.TrimString(value))
			}
		}
		variant, ok := r.Variant(vary, visitor)
		if !ok {
			return
		}
		if again, _ := r.Variant(vary, VariantHeader(variant)); again != variant {
			t.Errorf("%q has the variant %q, whose own headers have %q", visitor, variant, again)
		}
		if !ValidVariant(variant) {
			t.Errorf("a hint about the variant %q would be refused", variant)
		}
	})
}
