package cases

import (
	"strings"
	"testing"
)

func TestMistakesInAScriptAreRefused(t *testing.T) {
	for text, want := range map[string]string{
		"":                                 "asserts nothing",
		"origin /a\nGET /a":                "asserts nothing",
		"# one\nvisit /a":                  `s:2: unknown command "visit"`,
		" GET /a":                          "below no command",
		"GET a":                            "needs a path",
		"GET /a twice":                     `unknown option "twice"`,
		"GET /a times 0":                   "a number from 1",
		"GET /a times 2 crowd 2":           "choose one",
		"GET /a\n status = 200":            "write a header, body or expect",
		"GET /a\n expect lable = HIT":      `"lable" is neither`,
		"GET /a\n expect label is HIT":     `unknown comparison "is"`,
		"GET /a\n expect body lacks":       "need one",
		"GET /a\n expect size < big":       "neither a number nor a time",
		"GET $page":                        "no each gives $page",
		"each a | b\n 1\n 2":               "does not have 2 values",
		"each a":                           "two rows or more",
		"origin /a?b":                      "not a path pattern",
		"origin /a\n sleep 1s":             "the origin cannot",
		"origin /a\n expect method = GET":  "the origin cannot",
		"asked /a\n Cookie absent":         "write if or expect",
		"wait 1s\n expect status = 200":    "no indented lines",
		"wait 1":                           "not a time",
		"slow disk 1s":                     `"disk" is not one of`,
		"wait 1s\nsettings\n tenant: blog": "before other commands",
	} {
		if _, err := parse("s", text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("parse(%q) = %v, want an error with %q", text, err, want)
		}
	}
}

func TestFalseClaimsFail(t *testing.T) {
	const origin = "origin /a\n Cache-Control: max-age=60\n X-Echo: {X-Sent}\n body one\n wait 1s\n body two\norigin /cut\n body one\n cut\n"
	for text, want := range map[string]string{
		"GET /a\n expect status = 404":                `status is "200"`,
		"GET /a\n expect status in 404 410":           `status is "200"`,
		"GET /a\n expect label != MISS":               `label is "MISS"`,
		"GET /a\n expect body lacks two":              `body is "onetwo"`,
		"GET /a\n expect body has {X-None}":           `body is "onetwo"`,
		"GET /a\n X-Sent: {i}\n expect X-Echo absent": `X-Echo is "1"`,
		"GET /a\n expect X-None present":              "X-None is absent",
		"GET /a\n expect X-None < 1":                  "X-None is absent",
		"GET /a\n expect last-byte < 1s":              `last-byte is "1s"`,
		"GET /a &\n expect size > 6":                  `size is "6"`,
		"GET /a stalled\n expect size > 6":            `size is "6"`,
		"GET /a times 2\n expect label = MISS":        `label is "HIT"`,
		"POST /cut\nwrites = 0":                       `end is "cut"`,
		"GET /b\nasked /b":                            "no answer to GET /b",
		"asked /a\n expect Cookie absent":             `asked is "0"`,
		"POST /a crowd 3 across 2\nasked /a = 2":      `asked is "3"`,
		"GET /a\nreset\nasked /a":                     `asked is "0"`,
		"POST /a\nasked /a\n expect method = GET":     `method is "POST"`,
		"GET /a\nwrites = 0":                          "but writes is",
	} {
		scripts, err := parse("s", origin+text)
		if err != nil {
			t.Fatal(err)
		}
		if got := play(t, scripts[0]).failures; len(got) != 1 || !strings.Contains(got[0], want) {
			t.Errorf("%q failed with %q, want one failure with %q", text, got, want)
		}
	}
}

func TestEachPlaysEveryCombination(t *testing.T) {
	scripts, err := parse("s", "each a = 1 | 2\neach b | c\n x | X\n y | # none\nsettings\n tenant: t$a$b\n $c\nwrites = 0")
	if err != nil {
		t.Fatal(err)
	}
	var got strings.Builder
	for _, s := range scripts {
		got.WriteString(s.variant + " " + s.settings)
	}
	if want := "1,x tenant: t1x\nX\n1,y tenant: t1y\n2,x tenant: t2x\nX\n2,y tenant: t2y\n"; got.String() != want {
		t.Errorf("got %q, want %q", &got, want)
	}
}
