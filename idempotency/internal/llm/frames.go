package llm

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"net/http"

	"github.com/aws/aws-sdk-go-v2/aws/protocol/eventstream"
)

// maxFrameHeaders bounds the bytes of a frame's headers, as the SDK takes time
// quadratic in their number. Bedrock's come to about a hundred bytes.
const maxFrameHeaders = 8 << 10

// frames reads an AWS event stream. A frame that can't be decoded tears it.
func (r *reader) frames(header http.Header, body []byte) {
	r.Stream, r.Torn = true, len(body) == 0
	// An agent's answer comes in chunks too, but has no closing event.
	agent := header.Get("X-Amzn-Bedrock-Agent-Content-Type") != ""

	dec := eventstream.NewDecoder()
	var buf []byte
	for in := bytes.NewReader(body); in.Len() > 0; {
		// A frame starts with its own length and that of its headers.
		if rest := body[len(body)-in.Len():]; len(rest) < 8 || binary.BigEndian.Uint32(rest[4:]) > maxFrameHeaders {
			r.Torn = true
			return
		}
		frame, err := dec.Decode(in, buf)
		if err != nil {
			r.Torn = true
			return
		}
		r.frame(frame, agent)
		buf = frame.Payload
	}
}

func (r *reader) frame(frame eventstream.Message, agent bool) {
	header := func(name string) string {
		value, _ := frame.Headers.Get(name).(eventstream.StringValue)
		return string(value)
	}
	if kind := header(":message-type"); kind == "exception" || kind == "error" {
		r.Failed = true
		switch header(":exception-type") {
		case "modelStreamErrorException", "modelTimeoutException":
			r.Known = true
		}
		return
	}
	switch header(":event-type") {
	case "messageStart", "contentBlockStart", "contentBlockDelta", "contentBlockStop":
		r.Known, r.begun = true, true
	case "messageStop":
		r.Known, r.stopped = true, true
	case "metadata":
		r.event(frame.Payload)
	case "chunk":
		var chunk struct{ Bytes []byte }
		if !agent && json.Unmarshal(frame.Payload, &chunk) == nil && bytes.HasPrefix(bytes.TrimSpace(chunk.Bytes), []byte("{")) {
			r.Known, r.begun = true, true
			r.event(chunk.Bytes)
		}
	}
}
