package llm_test

import (
	"encoding/base64"
	"net/http"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws/protocol/eventstream"

	"github.com/regen/regen/idempotency/internal/llm"
)

const (
	jsonType = "application/json; charset=UTF-8"
	sse      = "text/event-stream; charset=utf-8"
	ndjson   = "application/x-ndjson"
	aws      = "application/vnd.amazon.eventstream"
)

func read(contentType, body string) llm.Reply {
	return llm.Read(http.Header{"Content-Type": {contentType}}, []byte(body))
}

func events(data ...string) string { return "data: " + strings.Join(data, "\n\ndata: ") + "\n\n" }

func named(name, data string) string { return "event: " + name + "\n" + events(data) }

func crlf(text string) string { return strings.ReplaceAll(text, "\n", "\r\n") }

// frame encodes a payload, with headers given as names and values in turn.
func frame(payload string, headers ...string) string {
	m := eventstream.Message{Payload: []byte(payload)}
	for i := 0; i < len(headers); i += 2 {
		m.Headers.Set(headers[i], eventstream.StringValue(headers[i+1]))
	}
	var out strings.Builder
	if err := eventstream.NewEncoder().Encode(&out, m); err != nil {
		panic(err)
	}
	return out.String()
}

func awsEvent(name, payload string) string {
	return frame(payload, ":event-type", name, ":content-type", "application/json", ":message-type", "event")
}

func exception(name string) string {
	return frame(`{"message":"Try again."}`, ":exception-type", name, ":message-type", "exception")
}

func chunk(data string) string {
	return awsEvent("chunk", `{"bytes":"`+base64.StdEncoding.EncodeToString([]byte(data))+`","p":"abcdefg"}`)
}

func usage(input, cached, output float64) llm.Usage {
	return llm.Usage{Input: input, Cached: cached, Output: output}
}

func chat(rest string) string {
	return `{"id":"chatcmpl-1","object":"chat.completion.chunk","created":1760000000,"model":"gpt-4o-2024-08-06",` + rest + `}`
}

const (
	claudeStart = `{"type":"message_start","message":{"id":"msg_1","type":"message","role":"assistant","model":"claude-sonnet-4-5","content":[],"stop_reason":null,
"usage":{"input_tokens":2,"cache_creation_input_tokens":30,"cache_read_input_tokens":500,"output_tokens":1}}}`
	claudeText  = `{"type":"content_block_delta","index":0,"delta":{"type":"text_delta","text":"data: [DONE]"}}`
	claudeDelta = `{"type":"message_delta","delta":{"stop_reason":"end_turn"},"usage":{"output_tokens":15}}`

	geminiFirst = `{"candidates": [{"content": {"parts": [{"text": "Hé"}],"role": "model"},"index": 0}],"usageMetadata": {"promptTokenCount": 100},"modelVersion": "gemini-2.5-flash"}`
	geminiLast  = `{"candidates": [{"content": {"parts": [{"text": "]"}],"role": "model"},"finishReason": "STOP"}],"usageMetadata": {"promptTokenCount": 100,` +
		`"cachedContentTokenCount": 60,"toolUsePromptTokenCount": 5,"candidatesTokenCount": 7,"thoughtsTokenCount": 20,"totalTokenCount": 132}}`
	googleError = `{"error": {"code": 503,"message": "The model is overloaded.","status": "UNAVAILABLE"}}`

	ollamaFirst = `{"model":"llama3.2","created_at":"2026-01-01T00:00:00Z","message":{"role":"assistant","content":"Hi"},"done":false}` + "\n"
	ollamaLast  = `{"model":"llama3.2","created_at":"2026-01-01T00:00:01Z","response":"","done":true,"done_reason":"stop","prompt_eval_count":26,"eval_count":9}`
)

var claudeLine = strings.ReplaceAll(claudeStart, "\n", "")

// streams are whole. Each is split after the last byte that it can't do without.
var streams = map[string]struct {
	contentType, needed, rest string
	model                     string
	usage                     llm.Usage
}{
	"OpenAI chat": {sse, events(
		chat(`"choices":[{"index":0,"delta":{"role":"assistant","content":"Hi"},"finish_reason":null}],"usage":null`),
		chat(`"choices":[{"index":0,"delta":{},"finish_reason":"stop"}],"usage":null`),
	), events(
		chat(`"choices":[],"usage":{"prompt_tokens":10,"completion_tokens":3,"prompt_tokens_details":{"cached_tokens":4}}`), "[DONE]",
	), "gpt-4o-2024-08-06", usage(6, 4, 3)},

	"OpenAI chat, two choices": {sse, events(
		chat(`"choices":[{"index":0,"delta":{"content":"a"}}]`), chat(`"choices":[{"index":1,"delta":{"content":"b"}}]`),
		chat(`"choices":[{"index":0,"delta":{},"finish_reason":"stop"}]`), chat(`"choices":[{"index":1,"delta":{},"finish_reason":"length"}]`),
	), "", "gpt-4o-2024-08-06", llm.Usage{}},

	"Azure's filter": {sse, events(
		`{"id":"","object":"","model":"","choices":[],"prompt_filter_results":[{"prompt_index":0}]}`,
		chat(`"choices":[{"index":0,"delta":{"content":"Hi"},"finish_reason":"stop"}]`),
	), events(`{"model":"","choices":[{"index":0,"finish_reason":null,"content_filter_results":{}}]}`), "gpt-4o-2024-08-06", llm.Usage{}},

	"a lookalike of OpenAI": {sse, ": wait\n\n" + events(`{"choices":[{"delta":{"content":"Hi"}}]}`) + "data: [DONE]", "\n", "", llm.Usage{}},

	"OpenAI Responses": {sse,
		named("response.created", `{"type":"response.created","response":{"id":"resp_1","object":"response","status":"in_progress","error":null,"model":"gpt-5","usage":null}}`) +
			named("response.output_text.delta", `{"type":"response.output_text.delta","sequence_number":1,"delta":"Hi"}`) +
			named("response.completed", `{"type":"response.completed","sequence_number":2,"response":{"object":"response","error":null,"model":"gpt-5",`+
				`"usage":{"input_tokens":10,"input_tokens_details":{"cached_tokens":4},"output_tokens":8}}}`),
		"", "gpt-5", usage(6, 4, 8)},

	"OpenAI Responses, resumed": {sse, events(
		`{"type":"response.output_text.delta","sequence_number":41,"delta":"Hi"}`, `{"type":"response.incomplete","sequence_number":42,"response":{"model":"gpt-5"}}`,
	), "", "gpt-5", llm.Usage{}},

	"Anthropic": {sse,
		named("message_start", claudeLine) + named("ping", `{"type": "ping"}`) + named("content_block_delta", claudeText) +
			named("message_delta", claudeDelta) + named("message_stop", `{"type":"message_stop"   }`),
		"", "claude-sonnet-4-5", usage(32, 500, 15)},

	"a byte order mark, data on two lines and CR": {sse,
		"\ufeff" + strings.ReplaceAll(events(strings.ReplaceAll(claudeStart, "\n", "\ndata:"), `{"type":"message_stop"}`), "\n", "\r"),
		"", "claude-sonnet-4-5", usage(32, 500, 1)},

	"Gemini":       {sse, crlf(events(geminiFirst, geminiLast)), "", "gemini-2.5-flash", usage(45, 60, 27)},
	"Gemini array": {jsonType, "[" + geminiFirst + "\n,\r\n" + geminiLast + "\n]", "\n", "gemini-2.5-flash", usage(45, 60, 27)},
	"Gemini, enums by number": {sse, events(
		`{"candidates":[{"content":{"parts":[{"text":"a"}]},"finishReason":0}]}`, `{"candidates":[{"finishReason":1}]}`,
	), "", "", llm.Usage{}},
	"Gemini, blocked": {sse, events(`{"promptFeedback":{"blockReason":"SAFETY"},"usageMetadata":{"promptTokenCount":8}}`), "", "", usage(8, 0, 0)},

	"Bedrock ConverseStream": {aws,
		awsEvent("messageStart", `{"p":"abc","role":"assistant"}`) + awsEvent("contentBlockDelta", `{"contentBlockIndex":0,"delta":{"text":"Hi"}}`) +
			awsEvent("contentBlockStop", `{"contentBlockIndex":0}`) + awsEvent("messageStop", `{"stopReason":"end_turn"}`),
		awsEvent("metadata", `{"metrics":{"latencyMs":300},"usage":{"inputTokens":3,"cacheReadInputTokens":50,"cacheWriteInputTokens":10,"outputTokens":4,"totalTokens":67}}`),
		"", usage(13, 50, 4)},

	"Bedrock chunks of Claude": {aws, chunk(claudeStart) + chunk(claudeText) + chunk(claudeDelta) +
		chunk(`{"type":"message_stop","amazon-bedrock-invocationMetrics":{"inputTokenCount":2,"outputTokenCount":15,"cacheReadInputTokenCount":500,"cacheWriteInputTokenCount":30}}`),
		"", "claude-sonnet-4-5", usage(32, 500, 15)},

	"Bedrock chunks of Llama": {aws, chunk(`{"generation":"Hi","stop_reason":null}`) +
		chunk(`{"generation":"","stop_reason":"stop","amazon-bedrock-invocationMetrics":{"inputTokenCount":11,"outputTokenCount":2,"invocationLatency":90}}`),
		"", "", usage(11, 0, 2)},

	"Bedrock chunks of Nova": {aws, chunk(`{"messageStart":{"role":"assistant"}}`) + chunk(`{"messageStop":{"stopReason":"end_turn"}}`),
		chunk(`{"metadata":{},"amazon-bedrock-invocationMetrics":{"inputTokenCount":5,"outputTokenCount":2,"cacheReadInputTokenCount":7,"cacheWriteInputTokenCount":1}}`),
		"", usage(6, 7, 2)},

	"Ollama":                  {ndjson, ollamaFirst + ollamaFirst + ollamaLast, "\n", "llama3.2", usage(26, 0, 9)},
	"Ollama labelled as JSON": {jsonType, ollamaFirst + ollamaLast, "\n", "llama3.2", usage(26, 0, 9)},
}

// documents are whole replies that are not streams.
var documents = map[string]struct {
	body  string
	model string
	usage llm.Usage
}{
	"OpenAI chat": {`{"object":"chat.completion","model":"gpt-4o","choices":[{"index":0,"message":{"role":"assistant","content":"Hi"},"finish_reason":"stop"}],
		"usage":{"prompt_tokens":10,"completion_tokens":1,"prompt_tokens_details":{"cached_tokens":4}}}`, "gpt-4o", usage(6, 4, 1)},
	"OpenAI Responses": {`{"object":"response","status":"completed","error":null,"model":"gpt-5","output":[{"type":"message"}],
		"usage":{"input_tokens":10,"output_tokens":1,"input_tokens_details":{"cached_tokens":4}}}`, "gpt-5", usage(6, 4, 1)},
	"Anthropic": {`{"type":"message","role":"assistant","model":"claude-haiku-4-5","content":[{"type":"text","text":"Hi"}],
		"usage":{"input_tokens":2,"cache_read_input_tokens":5,"output_tokens":3}}`, "claude-haiku-4-5", usage(2, 5, 3)},
	"Gemini": {geminiLast, "", usage(45, 60, 27)},
	"Bedrock Converse": {`{"output":{"message":{"role":"assistant","content":[{"text":"Hi"}]}},"stopReason":"end_turn",
		"usage":{"inputTokens":3,"outputTokens":4,"totalTokens":7}}`, "", usage(3, 0, 4)},
	"Ollama": {ollamaLast, "llama3.2", usage(26, 0, 9)},
}

// verdicts are replies that went wrong, or that are of none of the APIs.
var verdicts = []struct{ contentType, body, want string }{
	{sse, events(chat(`"choices":[]`), `{"error":{"message":"overloaded"}}`, "[DONE]"), "stream known failed"},
	{sse, events(`{"error":{"message":"Sorry","type":"server_error","param":null,"code":null}}`), "stream failed"},
	{sse, named("error", `{"type":"error","error":{"type":"overloaded_error","message":"Overloaded"}}`), "stream failed"},
	{sse, events(`{"type":"response.failed","sequence_number":3}`), "stream known failed unended"},
	{sse, events(claudeLine, `{"type":"error"}`), "stream known failed unended"},
	{sse, events(claudeLine, `{"type":"message_stop"}`, claudeLine), "stream known unended"},
	{sse, events(geminiFirst, googleError), "stream known failed unended"},
	{sse, events(`{"candidates":[{"content":{"parts":[{}]},"finishReason":"FINISH_REASON_UNSPECIFIED"}]}`), "stream known unended"},
	{sse, "data: " + claudeLine + "\ndata: " + claudeText + "\n\n", "stream known unended"},
	{sse, events(chat(`"choices":[]`), "[DONE]", `{"error":"late"}`) + "event: error\n", "stream known"},
	{jsonType, "[" + geminiFirst + "]", "stream known unended"},
	{jsonType, "[" + geminiFirst + "," + googleError + "]", "stream known failed unended"},
	{jsonType, "[" + googleError + "]", "failed"},
	{"text/plain", "[" + geminiLast + ",", "stream known torn"},
	{jsonType, `{"object":"response","status":"failed","error":{"code":"server_error"}}`, "known failed"},
	{ndjson, ollamaFirst + `{"error":"out of memory"}` + "\n", "stream known failed unended"},
	{aws, awsEvent("messageStart", "{}") + exception("throttlingException"), "stream known failed unended"},
	{aws, exception("modelStreamErrorException"), "stream known failed"},
	{aws, frame("", ":message-type", "error", ":error-code", "InternalError"), "stream failed"},
	{aws, strings.Replace(awsEvent("messageStop", `{"p":"abc"}`), "abc", "abd", 1), "stream torn"},
	{aws, frame("", "padding", strings.Repeat("x", 9000)), "stream torn"},

	// A hint of an API is enough to ask for its end, but not to be sure of it.
	{sse, events(`{"choices":[]}`), "stream unended"},
	{sse, events(`{"choices":[{"message":"Tea or coffee?"}]}`), "stream unended"},
	{sse, events(`{"type":"message_start"}`), "stream unended"},
	{sse, events(`{"type":"response.created"}`), "stream unended"},

	{sse, "event: tick\r\ndata: 1\r\n\r\n", "stream"},
	{sse, "data: in mid-ev", "stream torn"},
	{sse, events("1", "[DONE]"), "stream"},
	{sse, events(`{"error":null}`, `{"error":false}`, `{"error":""}`, `{"error":0}`, `{"row":{"error":"bad date"}}`), "stream"},
	{sse, events(`{"row":7,"error":"bad date"}`), "stream failed"},
	{sse, events(`{"type":"error","error":{"type":"validation_error","message":"bad date"}}`), "stream failed"},
	{sse, named("error", "bad date"), "stream failed"},
	{sse, events(`{"candidates":[{"name":"Ada"}],"model":"T","done":false}`), "stream"},
	{ndjson, `{"status":"pulling manifest"}` + "\n" + `{"done":false}`, "stream"},
	{ndjson, `{"row":1}` + "\n" + `{"ro`, "stream torn"},
	{aws, awsEvent("Records", "a,b\n") + awsEvent("End", "") + chunk("plain text"), "stream"},
	{jsonType, `{"error":"no such order"}`, "failed"},
	{jsonType, `{"ok":false,"data":{},"error":{"code":7}}`, "failed"},
	{jsonType, `{"error":[ ],"id":7}`, ""},
	{jsonType, `{"error":{"code":"none"},"data":{"id":7}}`, ""},
	{jsonType, `{"error":{"code":"ok","message":""},"data":{}}`, ""},
	{jsonType, `{"error":{"code":0,"message":"no funds"}}`, "failed"},
	{jsonType, `{"id":1,"model":"Golf","created_at":"2026-01-01","done":false}`, ""},
	{ndjson, `{"row":1}` + "\n" + `{"row":2,"error":"declined"}` + "\n", "stream"},
	{ndjson, `{"error":"no such model"}` + "\n", "stream failed"},
	{jsonType, `[{"error":"bad date"},{"error":null}]`, ""},
	{jsonType, `[]`, ""},
	{jsonType, ``, ""},
	{jsonType, `{"choices":[]}`, ""},
	{"application/problem+json", `{"choices":[`, "torn"},
	{"text/plain", `{"choices":[`, ""},
	{"audio/mpeg", "\xff\xfb\x00", ""},
}
