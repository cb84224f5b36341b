package llm

import (
	"math"
	"net/http"
	"strconv"
)

// Usage is a reply's count of tokens. Each is finite and not negative.
type Usage struct {
	// Input excludes Cached, which were read from the provider's cache, and
	// includes tokens written to it. Output includes reasoning.
	Input, Cached, Output float64
}

// tokens is a count whose prompt includes what was cached.
type tokens struct{ prompt, cached, output float64 }

// raise takes the greater of each count, as those in a stream are running totals.
func (t *tokens) raise(to tokens) {
	*t = tokens{max(t.prompt, to.prompt), max(t.cached, to.cached), max(t.output, to.output)}
}

func (t tokens) usage() Usage {
	finite := func(n float64) float64 { return min(max(n, 0), math.MaxFloat64) }
	return Usage{Input: finite(t.prompt - t.cached), Cached: t.cached, Output: finite(t.output)}
}

// usageCounts is the "usage" of OpenAI, Anthropic and Bedrock.
type usageCounts struct {
	Prompt        float64      `json:"prompt_tokens"`
	PromptDetails usageDetails `json:"prompt_tokens_details"`
	Completion    float64      `json:"completion_tokens"`

	Input        float64      `json:"input_tokens"`
	InputDetails usageDetails `json:"input_tokens_details"`
	Output       float64      `json:"output_tokens"`

	// Anthropic counts these beside the input tokens, not among them.
	CacheRead  float64 `json:"cache_read_input_tokens"`
	CacheWrite float64 `json:"cache_creation_input_tokens"`

	// So does Bedrock's Converse.
	InputTokens, OutputTokens, CacheReadInputTokens, CacheWriteInputTokens float64
}

type usageDetails struct {
	Cached float64 `json:"cached_tokens"`
}

func (u usageCounts) tokens() tokens {
	return tokens{
		prompt: max(u.Prompt, u.Input+u.CacheRead+u.CacheWrite, u.InputTokens+u.CacheReadInputTokens+u.CacheWriteInputTokens),
		cached: max(u.PromptDetails.Cached, u.InputDetails.Cached, u.CacheRead, u.CacheReadInputTokens),
		output: max(u.Completion, u.Output, u.OutputTokens),
	}
}

// geminiCounts has the cache among the prompt, but tools and thoughts apart.
type geminiCounts struct {
	PromptTokenCount, ToolUsePromptTokenCount, CachedContentTokenCount float64
	CandidatesTokenCount, ThoughtsTokenCount                           float64
}

func (g geminiCounts) tokens() tokens {
	return tokens{
		prompt: g.PromptTokenCount + g.ToolUsePromptTokenCount,
		cached: g.CachedContentTokenCount,
		output: g.CandidatesTokenCount + g.ThoughtsTokenCount,
	}
}

// bedrockCounts is what Bedrock adds to a model's own reply. It has the cache
// beside the input.
type bedrockCounts struct {
	InputTokenCount, OutputTokenCount, CacheReadInputTokenCount, CacheWriteInputTokenCount float64
}

func (b bedrockCounts) tokens() tokens {
	return tokens{
		prompt: b.InputTokenCount + b.CacheReadInputTokenCount + b.CacheWriteInputTokenCount,
		cached: b.CacheReadInputTokenCount,
		output: b.OutputTokenCount,
	}
}

// headerCounts returns the counts of InvokeModel, and whether there are any.
func headerCounts(header http.Header) (counts bedrockCounts, ok bool) {
	for name, count := range map[string]*float64{
		"X-Amzn-Bedrock-Input-Token-Count":             &counts.InputTokenCount,
		"X-Amzn-Bedrock-Output-Token-Count":            &counts.OutputTokenCount,
		"X-Amzn-Bedrock-Cache-Read-Input-Token-Count":  &counts.CacheReadInputTokenCount,
		"X-Amzn-Bedrock-Cache-Write-Input-Token-Count": &counts.CacheWriteInputTokenCount,
	} {
		if n, err := strconv.ParseUint(header.Get(name), 10, 64); err == nil {
			*count, ok = float64(n), true
		}
	}
	return counts, ok
}

type ollamaCounts struct {
	PromptEval float64 `json:"prompt_eval_count"`
	Eval       float64 `json:"eval_count"`
}

func (o ollamaCounts) tokens() tokens { return tokens{prompt: o.PromptEval, output: o.Eval} }
