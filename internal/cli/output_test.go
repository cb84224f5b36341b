package cli

import (
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"
)

func TestPrintable(t *testing.T) {
	for in, want := range map[string]string{
		"/café 日本 \ufffd":    "/café 日本 \ufffd",
		"\x1b[2Jgone":        `\x1b[2Jgone`,
		"a\tb\r\nc":          `a\tb\r\nc`,
		"\u009b\u202etxt.js": `\u009b\u202etxt.js`,
		"\xff":               `\xff`,
	} {
		if got := printable(in); got != want {
			t.Errorf("printable(%q) = %q, want %q", in, got, want)
		}
	}
}

func TestPrintableJSON(t *testing.T) {
	const in, want = "[\n\"é\x7f\u009b\u202e\U000e0001\"]", "[\n" + `"é\u007f\u009b\u202e\udb40\udc01"]`
	if got := printableJSON(in); got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func FuzzPrintable(f *testing.F) {
	f.Add("a\x1b]0;title\a\xc2")
	f.Fuzz(func(t *testing.T, s string) {
		if got := printable(s); !utf8.ValidString(got) || strings.ContainsFunc(got, unicode.IsControl) {
			t.Errorf("printable(%q) = %q", s, got)
		}
	})
}

func TestSpan(t *testing.T) {
	for seconds, want := range map[float64]string{0: "0s", 0.0421: "42ms", 5: "5s", 60: "60s", 3600: "60m", 9000: "2.5h", 31536000: "365d"} {
		if got := span(seconds); got != want {
			t.Errorf("span(%v) = %q, want %q", seconds, got, want)
		}
	}
}

func FuzzParseAPI(f *testing.F) {
	for _, seed := range []string{":8081", "localhost:8081", "https://x.example/prod/", "http://127.0.0.1:8081/#token=t", "ftp://x"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		api, err := parseAPI(text)
		if err == nil && api != "" && (!strings.HasPrefix(api, "http") || strings.HasSuffix(api, "/") || strings.Contains(api, "#")) {
			t.Errorf("parseAPI(%q) = %q, to which no route can be added", text, api)
		}
	})
}
