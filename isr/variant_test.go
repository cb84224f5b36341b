package isr

import (
	"net/http"
	"net/textproto"
	"testing"

	"golang.org/x/net/http/httpguts"
)

// A worker renders a variant from its key alone. So the headers that it makes of
// the key must lead back to it, or one variant would be stored as another.
func FuzzVariant(f *testing.F) {
	f.Add("de, en;q=0.5", "a&b=c", "session=1; lang=fr")
	f.Add(`"a, b" ,,`, "%zz+\xff", `lang="a;b"; lang2 = x;;lang`)
	f.Add("", "", "")
	r := &rule{Rule: Rule{Headers: []string{"X-Keyed"}, Cookies: []string{"lang*"}}}
	vary := []string{"Accept-Language", "Cookie"}
	f.Fuzz(func(t *testing.T, language, keyed, cookie string) {
		visitor := http.Header{}
		for name, value := range map[string]string{"Accept-Language": language, "X-Keyed": keyed, "Cookie": cookie} {
			if httpguts.ValidHeaderFieldValue(value) { // as a server hands them over
				visitor.Set(name, textproto.TrimString(value))
			}
		}
		variant, ok := r.variant(vary, visitor)
		if !ok {
			return
		}
		if again, _ := r.variant(vary, variantHeader(variant)); again != variant {
			t.Errorf("%q has the variant %q, whose own headers have %q", visitor, variant, again)
		}
		if !validVariant(variant) {
			t.Errorf("a hint about the variant %q would be refused", variant)
		}
	})
}
