package idemhttp

import (
	"cmp"
	"context"
	"net/http"
	"strings"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/internal/llm"
)

// Prices maps the name of a model to its price. A model that is not listed has
// the price of the longest name that it starts with, so "my-model" covers
// "my-model-2026-08-06", and "" covers any model.
//
// A Bedrock name such as "us.anthropic.…" needs its region's prefix. Usage is read in
// the formats of OpenAI, Anthropic, Gemini, Bedrock and Ollama, and a streamed chat
// completion reports it only with stream_options.include_usage. [Middleware], and so
// a route of the proxy, has no prices.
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

// report tells the guard the model and the cost of a call to an LLM, and its
// prompt if inputs are stored.
func (p Prices) report(ctx context.Context, r *http.Request, request []byte, said llm.Reply) {
	model := said.Model
	if model == "" {
		model = llm.Model(r.URL.Path, request)
	}
	idempotency.Label(ctx, "model", model)
	if run, _ := idempotency.RunFromContext(ctx); run.Audit {
		idempotency.Label(ctx, "prompt", llm.Prompt(request))
	}

	price := p.of(model)
	// Bedrock's name for a model is not the one that the model's own reply gives.
	if named := llm.Model(r.URL.Path, nil); named != "" && price == p[""] {
		price = p.of(named)
	}
	used := said.Usage
	idempotency.ReportCost(ctx, (used.Input*price.Input+used.Cached*cmp.Or(price.CachedInput, price.Input)+used.Output*price.Output)/1e6)
}
