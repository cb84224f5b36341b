package llm_test

import (
	"strings"
	"testing"

	"github.com/regen/regen/idempotency/internal/llm"
)

func TestModel(t *testing.T) {
	const arn = "arn:aws:bedrock:us-east-1:123456789012:inference-profile/us.amazon.nova-pro-v1:0"
	for _, test := range []struct{ path, body, want string }{
		{"/v1/chat/completions", `{"messages":[],"model":"gpt-4o"}`, "gpt-4o"},
		{"/v1beta/models/gemini-2.5-pro:streamGenerateContent", `{"contents":[]}`, "gemini-2.5-pro"},
		{"/v1beta/models/gemini-embedding-001:embedContent", `{"model":"models/gemini-embedding-001"}`, "gemini-embedding-001"},
		{"/v1/projects/p/locations/global/publishers/anthropic/models/claude-sonnet-4-5@20250929:rawPredict", "", "claude-sonnet-4-5@20250929"},
		{"/model/amazon.nova-pro-v1:0/converse-stream", "{}", "amazon.nova-pro-v1:0"},
		{"/model/" + arn + "/invoke", "", arn},
		{"/model/" + strings.NewReplacer(":", "%3A", "/", "%2F").Replace(arn) + "/converse", "", arn},
		{"/openai/deployments/prod/chat/completions", "{}", "prod"},
		{"/openai/deployments/prod/chat/completions", `{"model":"gpt-4o"}`, "gpt-4o"},
		{"/openai/deployments/100%/embeddings", "", "100%"},
		{"/v1/models/gpt-4o", "", ""},
		{"/cars/model/t/photos", `{"model":7}`, ""},
		{"", "not JSON", ""},
	} {
		if got := llm.Model(test.path, []byte(test.body)); got != test.want {
			t.Errorf("Model(%q, %q) = %q, want %q", test.path, test.body, got, test.want)
		}
	}
}

func TestPrompt(t *testing.T) {
	full := strings.Repeat("é", 200)
	for _, test := range []struct{ body, want string }{
		{`{"messages":[{"role":"system","content":"Be brief"},{"role":"user","content":"a"},{"role":"user","content":"b"},{"role":"assistant","content":"c"}]}`, "b"},
		{`{"messages":[{"role":"user","content":[{"type":"text","text":"What is this?"},{"type":"image_url","image_url":{"url":"data:,"}}]}]}`, "What is this?"},
		{`{"messages":[{"role":"user","content":"Weather?"},{"role":"user","content":[{"type":"tool_result","content":"Rain"}]}]}`, "Weather?"},
		{`{"messages":[{"role":"user","content":[{"text":"Converse"},{"cachePoint":{"type":"default"}}]}]}`, "Converse"},
		{`{"instructions":"Be brief","input":"Responses","prompt":{"id":"pmpt_1"}}`, "Responses"},
		{`{"input":[{"type":"message","role":"user","content":[{"type":"input_text","text":"Sum"}]},{"type":"function_call_output","output":"3"}]}`, "Sum"},
		{`{"input":["first","last"]}`, "last"},
		{`{"contents":[{"parts":[{"text":"Gemini"}]},{"role":"model","parts":[{"text":"Yes?"}]}]}`, "Gemini"},
		{`{"model":"llama3.2","prompt":" two\n\tlines\u001b "}`, "two lines\ufffd"},
		{`{"inputText":"Titan"}`, "Titan"},
		{`{"prompt":"` + full + `"}`, full},
		{`{"prompt":"` + full + `é"}`, full + "…"},
		{`{"prompt":"` + full + ` more"}`, full + "…"},
		{`{"messages":[{"role":"system","content":"Be brief"}],"input":[1,2]}`, ""},
		{`not JSON`, ""},
	} {
		if got := llm.Prompt([]byte(test.body)); got != test.want {
			t.Errorf("Prompt(%s) = %q, want %q", test.body, got, test.want)
		}
	}
}
