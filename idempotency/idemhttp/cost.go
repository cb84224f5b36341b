package idemhttp

import (
	"cmp"
	"encoding/json"
	"strings"
)

// Prices maps the name of a model to its price. A model that is not listed has
// the price of the longest name that it starts with, so "my-model" covers
// "my-model-2026-08-06", and "" covers any model.
type Prices map[string]Price

// A Price is the cost of a million tokens, in a currency of your choice.
type Price struct {
	Input, Output float64

	// CachedInput is for input that the provider had cached. 0 means Input.
	CachedInput float64
}

func (p Prices) of(model string) Price {
	best := ""
	for name := range p {
		if len(name) > len(best) && strings.HasPrefix(model, name) {
			best = name
		}
	}
	return p[best]
}

// A report is what a reply, or one of its events, says of token usage, in the
// terms of OpenAI's Chat Completions and Responses and of Anthropic's Messages.
type report struct {
	Model string
	Usage struct {
		Prompt        float64      `json:"prompt_tokens"`
		PromptDetails usageDetails `json:"prompt_tokens_details"`
		Completion    float64      `json:"completion_tokens"`

		Input        float64      `json:"input_tokens"`
		InputDetails usageDetails `json:"input_tokens_details"`
		Output       float64      `json:"output_tokens"`

		// Anthropic counts these beside the input tokens, not among them.
		CacheRead  float64 `json:"cache_read_input_tokens"`
		CacheWrite float64 `json:"cache_creation_input_tokens"`
	}
	// Some events wrap the reply so far.
	Response, Message *report
}

type usageDetails struct {
	Cached float64 `json:"cached_tokens"`
}

// cost returns the price of a reply, or 0 if its usage or its price is unknown.
func (p Prices) cost(request []byte, r reply) float64 {
	if len(p) == 0 {
		return 0
	}
	var model string
	var input, cached, output float64
	read := func(text []byte) {
		var top report
		_ = json.Unmarshal(text, &top) // whatever has another shape is skipped
		for _, part := range []*report{&top, top.Response, top.Message} {
			if part == nil {
				continue
			}
			// Counts in a stream are running totals.
			u := part.Usage
			input = max(input, u.Prompt, u.Input+u.CacheRead+u.CacheWrite)
			cached = max(cached, u.PromptDetails.Cached, u.InputDetails.Cached, u.CacheRead)
			output = max(output, u.Completion, u.Output)
			model = cmp.Or(part.Model, model)
		}
	}
	if r.mediaType() == "text/event-stream" {
		for data := range eventData(r.Body) {
			read(data)
		}
	} else {
		read(r.Body)
	}
	if model == "" {
		var asked struct{ Model string }
		_ = json.Unmarshal(request, &asked)
		model = asked.Model
	}

	price := p.of(model)
	return (max(0, input-cached)*price.Input + cached*cmp.Or(price.CachedInput, price.Input) + output*price.Output) / 1e6
}
