// Package llm reads the HTTP requests and replies of LLM APIs: OpenAI's Chat
// Completions and Responses, Anthropic's Messages, Gemini, Bedrock and Ollama.
//
// It takes any input, in linear time. What has another shape says nothing.
package llm

import (
	"mime"
	"net/http"
	"strings"
)

// A Reply is what the header and body of a response say of it.
//
// Torn, Failed and Unended are set on a reply that is not Known too. A caller
// that may be reading an application's own replies should ask for Known first.
type Reply struct {
	// Stream says that the body is a series of events: server-sent events,
	// lines of JSON, an AWS event stream or Gemini's JSON array.
	Stream bool

	// Known says that the reply is of one of the APIs. One field that an
	// application might use too, such as "error" or "choices", is not enough.
	Known bool

	// Torn says that the body stops in the middle of an event, a frame or a
	// JSON value, or is a stream with nothing in it.
	Torn bool

	// Failed says that the body reports an error, whatever the status.
	Failed bool

	// Formal says that it does so as the APIs do: in an "error" with a message, which
	// is part of a Known reply or else has next to nothing beside it.
	Formal bool

	// Unended says that a stream begins as one of the APIs' does, and lacks its end.
	Unended bool

	Model string
	Usage Usage
}

// Read reads a response. The body must have no content coding.
func Read(header http.Header, body []byte) Reply {
	var r reader
	mediaType, _, _ := mime.ParseMediaType(header.Get("Content-Type"))
	switch mediaType {
	case "text/event-stream":
		r.serverSentEvents(body)
	case "application/vnd.amazon.eventstream":
		r.frames(header, body)
	case "application/x-ndjson", "application/ndjson", "application/jsonl":
		r.jsonLines(body)
	default:
		r.document(body, mediaType == "application/json" || strings.HasSuffix(mediaType, "+json"))
	}
	if counts, ok := headerCounts(header); ok {
		r.Known = true
		r.tokens.raise(counts.tokens())
	}
	r.Unended = r.Stream && r.begun && !r.ended()
	r.Usage = r.tokens.usage()
	return r.Reply
}

// A reader gathers a Reply from its events.
type reader struct {
	Reply
	tokens tokens

	begun, stopped bool         // an opening event has come; a closing event has
	done           bool         // OpenAI's [DONE] has come, which nothing reopens
	finished       map[int]bool // by the index of each choice or candidate so far
}

func (r *reader) ended() bool {
	if r.done || r.stopped {
		return true
	}
	for _, finished := range r.finished {
		if !finished {
			return false
		}
	}
	return len(r.finished) > 0
}

// choice notes a piece of one of the answers. Azure's content filter may send
// more pieces after the one that finishes it.
func (r *reader) choice(index int, finished bool) {
	if r.finished == nil {
		r.finished = map[int]bool{}
	}
	r.finished[index] = r.finished[index] || finished
}
