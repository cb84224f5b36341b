package llm

import (
	"cmp"
	"encoding/json"
	"slices"
	"strconv"
	"strings"
)

// An event is a whole reply, or one event of a stream, in any of the APIs.
type event struct {
	envelope
	Error failure

	// Some APIs have an "error" in every reply, and an answer beside it on success.
	Result, Data, OK, Success isSet

	// Some events wrap the reply so far.
	Response, Message envelope

	// OpenAI
	Sequence *float64 `json:"sequence_number"`
	Choices  []struct {
		Index          int
		Delta, Message isObject
		Finish         isSet   `json:"finish_reason"`
		Error          failure // OpenRouter's, when a provider fails in mid-answer
	}

	// Gemini
	Candidates []struct {
		Index        int
		Content      struct{ Parts isSet }
		FinishReason isSet
	}
	PromptFeedback struct{ BlockReason isSet }
	UsageMetadata  geminiCounts
	ModelVersion   string

	// Bedrock
	Output      isObject
	StopReason  isSet
	MessageStop isObject
	Metrics     *bedrockCounts `json:"amazon-bedrock-invocationMetrics"`

	// Ollama
	Done      *bool
	CreatedAt isSet `json:"created_at"`
	ollamaCounts
}

// An envelope is what a reply of OpenAI or Anthropic says about itself.
type envelope struct {
	Type, Object, Role, Model string
	Usage                     usageCounts
}

// isObject is whether a JSON value is an object.
type isObject bool

func (o *isObject) UnmarshalJSON(text []byte) error {
	*o = text[0] == '{'
	return nil
}

// isSet is whether a JSON value says something. Google's APIs give an enum by
// name or by number, so its zero has two forms.
type isSet bool

func (s *isSet) UnmarshalJSON(text []byte) error {
	switch value := string(text); compact(value) {
	case "null", "false", `""`, "[]", "{}", `"FINISH_REASON_UNSPECIFIED"`, `"BLOCK_REASON_UNSPECIFIED"`, `"BLOCKED_REASON_UNSPECIFIED"`:
		*s = false
	default:
		n, err := strconv.ParseFloat(value, 64)
		*s = err != nil || n != 0
	}
	return nil
}

// compact returns an array or object that has only white space without it.
func compact(value string) string {
	if n := len(value) - 1; n > 1 && (value[0] == '[' || value[0] == '{') && strings.TrimSpace(value[1:n]) == "" {
		return value[:1] + value[n:]
	}
	return value
}

// A failure is the "error" field of an event.
type failure struct {
	set    isSet
	fields struct {
		Message, Code, Status json.RawMessage
	}
}

func (f *failure) UnmarshalJSON(text []byte) error {
	_ = json.Unmarshal(text, &f.fields) // it need not be an object
	switch string(f.fields.Code) {
	case "0", `"ok"`, `"OK"`: // a success in the shape of an error, unless it has more to say
		if text = f.fields.Message; text == nil {
			return nil
		}
	}
	return f.set.UnmarshalJSON(text)
}

func (f *failure) hasMessage() bool { return bool(f.set) && f.fields.Message != nil }

func (f *failure) isGoogles() bool {
	return f.fields.Message != nil && f.fields.Code != nil && f.fields.Status != nil
}

var openAIObjects = []string{"chat.completion", "chat.completion.chunk", "text_completion", "response"}

// event reads the JSON text of an event.
func (r *reader) event(text []byte) {
	var e event
	_ = json.Unmarshal(text, &e) // whatever has another shape is skipped

	for _, part := range []*envelope{&e.envelope, &e.Response, &e.Message} {
		r.tokens.raise(part.Usage.tokens())
		r.Model = cmp.Or(part.Model, r.Model)
	}
	answered := e.Result || e.Data || e.OK || e.Success
	if !r.done && (bool(e.Error.set && !answered) || e.Type == "error" || e.Type == "response.failed") {
		r.Failed = true
	}
	r.openAI(&e)
	r.anthropic(&e)
	r.gemini(&e)
	r.bedrock(&e)
	r.ollama(&e, text)
	r.Formal = r.Formal || r.Failed && e.Error.hasMessage() && (r.Known || onlyError(text))
}

// onlyError reports whether a JSON object has no members but those of the APIs' errors.
func onlyError(text []byte) bool {
	var members map[string]json.RawMessage
	_ = json.Unmarshal(text, &members) // it has been read before
	for _, name := range []string{"error", "type", "request_id", "user_id"} {
		delete(members, name)
	}
	return len(members) == 0
}

func (r *reader) openAI(e *event) {
	if slices.Contains(openAIObjects, e.Object) {
		r.Known = true
	}
	if e.Choices != nil {
		r.begun, r.stopped = true, false
	}
	for _, c := range e.Choices {
		r.Known = r.Known || bool(c.Delta || c.Message)
		if !r.done && bool(c.Finish) && c.Error.hasMessage() {
			r.Failed, r.Formal = true, true
		}
		r.choice(c.Index, bool(c.Finish))
	}

	// A stream of Responses that is resumed does not start with response.created.
	if strings.HasPrefix(e.Type, "response.") && (e.Sequence != nil || e.Response.Object == "response") {
		r.Known, r.begun = true, true
	}
	switch e.Type {
	case "response.created":
		r.begun, r.stopped = true, false
	case "response.completed", "response.incomplete":
		r.stopped = true
	}
}

func (r *reader) anthropic(e *event) {
	message := &e.envelope
	switch e.Type {
	case "message_start":
		r.begun, r.stopped = true, false
		message = &e.Message
	case "message_stop":
		r.stopped = true
	}
	if message.Model != "" && (message.Type == "message" && message.Role == "assistant" ||
		e.Type == "message_start" && message.Usage.Input > 0) {
		r.Known = true
	}
}

func (r *reader) gemini(e *event) {
	blocked := bool(e.PromptFeedback.BlockReason)
	known := blocked || e.UsageMetadata != geminiCounts{}
	for _, c := range e.Candidates {
		known = known || bool(c.Content.Parts || c.FinishReason)
	}
	if !known {
		return
	}
	r.Known, r.begun = true, true
	r.stopped = r.stopped || blocked
	for _, c := range e.Candidates {
		r.choice(c.Index, bool(c.FinishReason))
	}
	r.tokens.raise(e.UsageMetadata.tokens())
	r.Model = cmp.Or(e.ModelVersion, r.Model)
}

func (r *reader) bedrock(e *event) {
	if bool(e.Output) && bool(e.StopReason) { // Converse
		r.Known = true
	}
	if e.MessageStop { // Amazon's own models, in a chunk
		r.stopped = true
	}
	if e.Metrics != nil { // added to the last chunk of any model
		r.Known, r.stopped = true, true
		r.tokens.raise(e.Metrics.tokens())
	}
}

func (r *reader) ollama(e *event, text []byte) {
	if e.Done == nil || e.Model == "" || !e.CreatedAt {
		return
	}
	// An application's record may have those fields, but hardly an answer as well.
	var generated struct{ Response *string }
	if _ = json.Unmarshal(text, &generated); generated.Response == nil && e.Message.Role != "assistant" {
		return
	}
	r.Known, r.begun, r.stopped = true, true, *e.Done
	r.Stream = r.Stream || !*e.Done
	r.tokens.raise(e.tokens())
}
