//go:build bench

package bench

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/dustin/go-humanize"
)

// samples are repeated measurements of one thing.
type samples []float64

func (s samples) median() float64 {
	sorted := slices.Sorted(slices.Values(s))
	return (sorted[(len(s)-1)/2] + sorted[len(s)/2]) / 2
}

// String gives the median and the range.
func (s samples) String() string {
	return fmt.Sprintf("%s (%s to %s)", number(s.median()), number(slices.Min(s)), number(slices.Max(s)))
}

// over returns the ratios of samples that were taken side by side.
func (s samples) over(other samples) (ratios samples) {
	for i := range s {
		ratios = append(ratios, s[i]/other[i])
	}
	return ratios
}

// number rounds to three significant digits.
func number(x float64) string {
	rounded, _ := strconv.ParseFloat(fmt.Sprintf("%.3g", x), 64)
	return humanize.Commaf(rounded)
}

func atMost(got, target float64) string  { return verdict("at most", target, got <= target) }
func atLeast(got, target float64) string { return verdict("at least", target, got >= target) }

func verdict(bound string, target float64, met bool) string {
	text := bound + " " + number(math.Round(target*100)/100)
	if met {
		return text + ": met"
	}
	return text + ": **missed**"
}

// missed marks a figure whose target is in the text.
func missed(is bool) string {
	if is {
		return " **missed**"
	}
	return ""
}

func milliseconds(d time.Duration) float64 { return d.Seconds() * 1000 }
