package isr_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/regen/regen/isr"
)

func products(n int, separator string) string {
	tags := make([]string, n)
	for i := range tags {
		tags[i] = fmt.Sprint("catalog_product_", i)
	}
	return strings.Join(tags, separator)
}

func TestAListingIsPurgedByAnyOfItsTags(t *testing.T) {
	for field, separator := range map[string]string{"Cache-Tag": ",", "Xkey": " "} {
		for _, n := range []int{200, 2000} {
			t.Run(fmt.Sprint(n, " in ", field), func(t *testing.T) {
				w := newWorld(t)
				in := w.start()
				w.serves("Cache-Control", isrPage, field, products(n, separator))
				in.get("/list").is("MISS v1")
				in.purge(isr.Purge{Tags: []string{fmt.Sprint("catalog_product_", n)}})
				sent := in.get("/list").is("HIT v1").Header()[field] != nil
				equal(t, "passed on", sent, field == "Cache-Tag" && n == 200)

				for i, product := range []int{0, n - 1} {
					in.purge(isr.Purge{Tags: []string{fmt.Sprint("catalog_product_", product)}})
					w.start().get("/list").is(fmt.Sprint("MISS v", i+2))
				}
			})
		}
	}
}

func TestATagFieldMayBeEmpty(t *testing.T) {
	w := newWorld(t)
	w.serves("Cache-Control", isrPage, "Cache-Tag", "", "Xkey", " ")
	w.start().get("/").is("MISS v1")
	w.start().get("/").is("HIT v1")
}

// The marks are read a hundred at a time, and then only those that a purge names.
func TestWhatTwoThousandTagsCost(t *testing.T) {
	w := newWorld(t)
	first, second := w.start(), w.start()
	w.serves("Cache-Control", isrPage, "X-Magento-Tags", products(2000, ","))
	first.get("/list").is("MISS v1")
	first.purge(isr.Purge{Tags: []string{"another"}})
	w.Reset()

	second.get("/list").is("HIT v1")
	w.wantCalls(strings.Fields(strings.Repeat("BatchGetItem ", 1+21) + "GetObject")...)
	second.purge(isr.Purge{Tags: []string{"a third"}})
	w.Reset()
	second.get("/list").is("HIT v1")
	w.wantCalls()
}
