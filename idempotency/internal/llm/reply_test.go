package llm_test

import (
	"math"
	"net/http"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/regen/regen/idempotency/internal/llm"
)

func verdict(r llm.Reply) string {
	var words []string
	for i, is := range []bool{r.Stream, r.Known, r.Torn, r.Failed, r.Unended} {
		if is {
			words = append(words, []string{"stream", "known", "torn", "failed", "unended"}[i])
		}
	}
	return strings.Join(words, " ")
}

func TestWholeStreams(t *testing.T) {
	for name, s := range streams {
		want := llm.Reply{Stream: true, Known: true, Model: s.model, Usage: s.usage}
		if got := read(s.contentType, s.needed+s.rest); got != want {
			t.Errorf("%s: got %+v, want %+v", name, got, want)
		}
		if got := verdict(read(s.contentType, s.needed)); got != "stream known" {
			t.Errorf("%s, up to its end: got %q", name, got)
		}
	}
}

func TestNoPrefixIsWhole(t *testing.T) {
	for name, s := range streams {
		for n := range len(s.needed) {
			// Nothing tells these from a reply that has nothing to say.
			if prefix := s.needed[:n]; prefix == ": wait\n\n" || prefix == "" && s.contentType == jsonType {
				continue
			}
			if got := read(s.contentType, s.needed[:n]); !got.Torn && !got.Unended || got.Failed {
				t.Errorf("%s: %q reads as %q", name, s.needed[:n], verdict(got))
				break
			}
		}
	}
}

func TestDocuments(t *testing.T) {
	for name, d := range documents {
		want := llm.Reply{Known: true, Model: d.model, Usage: d.usage}
		if got := read(jsonType, d.body); got != want {
			t.Errorf("%s: got %+v, want %+v", name, got, want)
		}
		for n := 1; n < len(d.body); n++ {
			if !read(jsonType, d.body[:n]).Torn {
				t.Errorf("%s: %q is not torn", name, d.body[:n])
				break
			}
		}
	}
}

func TestVerdicts(t *testing.T) {
	for _, v := range verdicts {
		if got := verdict(read(v.contentType, v.body)); got != v.want {
			t.Errorf("%s %.300q: got %q, want %q", v.contentType, v.body, got, v.want)
		}
	}
}

func TestUsageNeedsNoLabelAndNoKnownAPI(t *testing.T) {
	want := llm.Reply{Model: "mine", Usage: usage(1, 0, 0)}
	if got := llm.Read(nil, []byte(`{"model":"mine","usage":{"prompt_tokens":1,"completion_tokens":"many"}}`)); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestBedrockHeaders(t *testing.T) {
	header := http.Header{}
	header.Set("x-amzn-bedrock-input-token-count", "3")
	header.Set("x-amzn-bedrock-output-token-count", "4")
	header.Set("x-amzn-bedrock-cache-read-input-token-count", "50")
	header.Set("x-amzn-bedrock-cache-write-input-token-count", "10")
	want := llm.Reply{Known: true, Usage: usage(13, 50, 4)}
	for _, body := range []string{`{"generation":"Hi"}`, `{"usage":{"input_tokens":3,"output_tokens":4}}`} {
		if got := llm.Read(header, []byte(body)); got != want {
			t.Errorf("%s: got %+v, want %+v", body, got, want)
		}
	}
	if got := llm.Read(http.Header{"X-Amzn-Bedrock-Input-Token-Count": {"NaN"}}, nil); got != (llm.Reply{}) {
		t.Errorf("a count that is no number: got %+v", got)
	}
}

func TestBedrockAgentNeedsNoEnd(t *testing.T) {
	header := http.Header{"Content-Type": {aws}, "X-Amzn-Bedrock-Agent-Content-Type": {"application/json"}}
	if got := verdict(llm.Read(header, []byte(chunk(`{"answer":42}`)))); got != "stream" {
		t.Errorf("got %q", got)
	}
}

func FuzzRead(f *testing.F) {
	for _, s := range streams {
		f.Add(s.contentType, s.needed+s.rest)
	}
	for _, d := range documents {
		f.Add(jsonType, d.body)
	}
	for _, v := range verdicts {
		f.Add(v.contentType, v.body)
	}
	f.Add(jsonType, `{"usage":{"prompt_tokens":1e999,"completion_tokens":-1,"cache_read_input_tokens":5,"input_tokens":-9}}`)
	f.Add(jsonType, `{"usage":{"input_tokens":1e308,"cache_read_input_tokens":1e308},"usageMetadata":{"candidatesTokenCount":1e308,"thoughtsTokenCount":1e308}}`)
	f.Add("/model/a%2Fb/invoke", `{"messages":[{"role":"user","content":[{"text":"\ud800 é"}]}]}`)
	f.Fuzz(func(t *testing.T, label, body string) {
		// Random bytes fail a frame's checksum, so they are tried inside one too.
		for _, r := range []llm.Reply{read(label, body), read(aws, chunk(body)+awsEvent("metadata", body))} {
			for _, n := range []float64{r.Usage.Input, r.Usage.Cached, r.Usage.Output} {
				if n < 0 || math.IsNaN(n) || math.IsInf(n, 0) {
					t.Errorf("usage %+v", r.Usage)
				}
			}
			if r.Unended && !r.Stream {
				t.Error("unended, but not a stream")
			}
		}
		llm.Model(label, []byte(body))
		if p := llm.Prompt([]byte(body)); !utf8.ValidString(p) || utf8.RuneCountInString(p) > 201 {
			t.Errorf("prompt %q", p)
		}
	})
}
