package canonical_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"math/big"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/regen/regen/idempotency/internal/canonical"
)

var spellings = map[string]string{
	` { "b" : [ {"y":2, "x":1} ], "a" : 1 } `: `{"a":1,"b":[{"x":1,"y":2}]}`,
	`[2, 1, [], {}, null, true, ""]`:          `[2,1,[],{},null,true,""]`,
	`[9007199254740993, 1.0, 1e400, -0]`:      `[9007199254740993,1.0,1e400,-0]`,
	`"\u0041\/\u00e9\ud83d\ude00<&>\u2028"`:   "\"A/é😀<&>\u2028\"",
	`"\n\u000A\"\\"`:                          `"\u000a\u000a\"\\"`,
	`{"\u0062":"]},:","a":"\\"}`:              `{"a":"\\","b":"]},:"}`,
	`{"b":2,"a":0,"b":1}`:                     `{"a":0,"b":2,"b":1}`,
	`["\ud800","\ud801"]`:                     `["\ud800","\ud801"]`,
	"[\"\xff\\n\",\"\xfe\"]":                  "[\"\xff\\n\",\"\xfe\"]",
	`7`:                                       `7`,
}

func TestSpellings(t *testing.T) {
	for in, want := range spellings {
		if got, err := canonical.Marshal(json.RawMessage(in)); string(got) != want || err != nil {
			t.Errorf("%s became %s, %v; want %s", in, got, err, want)
		}
	}
}

func TestValuesThatJSONWouldConfuse(t *testing.T) {
	type hidden struct{ id int }
	type inner struct{ Text string }
	type skips struct {
		inner
		Skipped hidden `json:"-"`
	}
	for _, v := range []any{"\xff", map[string]int{"\xff": 1}, []any{&inner{"\xff"}}, skips{inner: inner{"\xff"}}, hidden{id: 1}, []error{errors.New("x")}} {
		if text, err := canonical.Marshal(v); err == nil {
			t.Errorf("%#v was accepted as %s", v, text)
		}
	}
	for _, v := range []any{nil, struct{}{}, []byte("\xff"), time.Now(), big.NewInt(1), (*inner)(nil), skips{}, struct{ *inner }{}} {
		if _, err := canonical.Marshal(v); err != nil {
			t.Errorf("%#v was refused: %v", v, err)
		}
	}
}

func decode(t *testing.T, text []byte) (v any) {
	dec := json.NewDecoder(bytes.NewReader(text))
	dec.UseNumber()
	if err := dec.Decode(&v); err != nil {
		t.Fatalf("%q: %v", text, err)
	}
	return v
}

func FuzzMarshal(f *testing.F) {
	for in := range spellings {
		f.Add([]byte(in))
	}
	f.Add([]byte(`{"a":`))
	f.Add([]byte(strings.Repeat("[", 200) + strings.Repeat("]", 200)))
	marshal := func(t *testing.T, v any) []byte {
		text, err := canonical.Marshal(v)
		if err != nil {
			t.Fatal(err)
		}
		return text
	}
	f.Fuzz(func(t *testing.T, in []byte) {
		if !json.Valid(in) {
			if _, err := canonical.Marshal(json.RawMessage(in)); err == nil && in != nil {
				t.Fatalf("%q is not JSON, and was accepted", in)
			}
			return
		}
		out := marshal(t, json.RawMessage(in))
		// Names that are not valid Unicode can decode alike, and then order matters.
		if meaning := decode(t, in); !reflect.DeepEqual(decode(t, out), meaning) && !bytes.ContainsRune(marshal(t, meaning), '\uFFFD') {
			t.Errorf("%q means something else as %q", in, out)
		}
		var spaced bytes.Buffer
		if err := json.Indent(&spaced, out, "", " "); err != nil {
			t.Fatal(err)
		}
		if again := marshal(t, json.RawMessage(spaced.Bytes())); !bytes.Equal(again, out) {
			t.Errorf("%q became %q and then %q", in, out, again)
		}
	})
}
