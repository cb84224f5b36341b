package llm

import (
	"cmp"
	"encoding/json"
	"net/url"
	"slices"
	"strings"
	"unicode"
)

// Model returns the model that a request asks for, or "". A name in the body
// comes before one in the path, which may be escaped or not.
func Model(path string, body []byte) string {
	var request struct{ Model string }
	_ = json.Unmarshal(body, &request) // whatever has another shape is skipped
	name := pathModel(path)
	if unescaped, err := url.PathUnescape(name); err == nil {
		name = unescaped
	}
	if request.Model == "models/"+name { // Gemini's long form
		return name
	}
	return cmp.Or(request.Model, name)
}

var bedrockActions = []string{"converse", "converse-stream", "invoke", "invoke-with-response-stream", "count-tokens"}

func pathModel(path string) string {
	// Bedrock's ID may be an ARN, with slashes of its own.
	if _, rest, ok := strings.Cut(path, "/model/"); ok {
		if i := strings.LastIndexByte(rest, '/'); i >= 0 && slices.Contains(bedrockActions, rest[i+1:]) {
			return rest[:i]
		}
	}
	if _, rest, ok := strings.Cut(path, "/models/"); ok && !strings.Contains(rest, "/") {
		if name, _, ok := strings.Cut(rest, ":"); ok {
			return name
		}
	}
	if _, rest, ok := strings.Cut(path, "/deployments/"); ok {
		if name, _, ok := strings.Cut(rest, "/"); ok {
			return name
		}
	}
	return ""
}

// promptRunes is how much of a prompt is shown.
const promptRunes = 200

// Prompt returns the last text from the user in a request, on one line, or "".
// A long text is cut, and ends in an ellipsis.
func Prompt(body []byte) string {
	var request struct{ Messages, Contents, Input, Prompt, InputText any }
	_ = json.Unmarshal(body, &request) // whatever has another shape is skipped
	text := userText([]any{request.InputText, request.Prompt, request.Input, request.Contents, request.Messages})

	var shown []rune
	for word := range strings.FieldsSeq(text) {
		if len(shown) > 0 {
			shown = append(shown, ' ')
		}
		for _, c := range word {
			if len(shown) >= promptRunes {
				return strings.TrimSpace(string(shown[:promptRunes])) + "…"
			}
			if unicode.IsControl(c) { // would act on a terminal
				c = unicode.ReplacementChar
			}
			shown = append(shown, c)
		}
	}
	return string(shown)
}

// userText returns the last text in a string, a message, a part of one or a
// list of these. It passes over other roles, and the results of tools.
func userText(v any) string {
	switch v := v.(type) {
	case string:
		return strings.TrimSpace(v)
	case []any:
		for _, item := range slices.Backward(v) {
			if text := userText(item); text != "" {
				return text
			}
		}
	case map[string]any:
		// Gemini lets a user's turn go without a role.
		role, _ := v["role"].(string)
		switch kind, _ := v["type"].(string); kind {
		case "", "message", "text", "input_text":
			if role == "" || role == "user" {
				return userText([]any{v["text"], v["parts"], v["content"]})
			}
		}
	}
	return ""
}
