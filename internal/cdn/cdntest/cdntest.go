// Package cdntest is a stand-in for CloudFront's CreateInvalidation, which
// refuses what the API's reference says that CloudFront does.
package cdntest

import (
	"encoding/xml"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"sync"
)

const maxItems = 150 // a second

var item = regexp.MustCompile(`^(/[!-~]*|#[!-+\--~]{1,256})$`)

// CloudFront is an [http.Handler] for one distribution's invalidations.
type CloudFront struct {
	ID string

	mu       sync.Mutex
	busy     int
	batches  [][]string
	byCaller map[string][]string
}

// Busy has the next n calls refused as too many.
func (c *CloudFront) Busy(n int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.busy = n
}

// Invalidations returns the paths of each invalidation that was created.
func (c *CloudFront) Invalidations() [][]string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.batches)
}

func (c *CloudFront) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	status, code := c.create(r)
	w.Header().Set("Content-Type", "text/xml")
	w.WriteHeader(status)
	if code != "" {
		fmt.Fprintf(w, "<ErrorResponse><Error><Type>Sender</Type><Code>%s</Code></Error></ErrorResponse>", code)
		return
	}
	fmt.Fprint(w, "<Invalidation><Id>I1</Id><Status>InProgress</Status></Invalidation>")
}

func (c *CloudFront) create(r *http.Request) (status int, code string) {
	var batch struct {
		XMLName         xml.Name `xml:"InvalidationBatch"`
		CallerReference string
		Quantity        int      `xml:"Paths>Quantity"`
		Items           []string `xml:"Paths>Items>Path"`
	}
	err := xml.NewDecoder(r.Body).Decode(&batch)

	c.mu.Lock()
	defer c.mu.Unlock()
	earlier, repeated := c.byCaller[batch.CallerReference]
	switch {
	case r.Method != http.MethodPost || r.URL.Path != "/2020-05-31/distribution/"+c.ID+"/invalidation":
		return http.StatusNotFound, "NoSuchDistribution"
	case err != nil:
		return http.StatusBadRequest, "MissingBody"
	case batch.Quantity != len(batch.Items):
		return http.StatusBadRequest, "InconsistentQuantities"
	case batch.CallerReference == "" || batch.Quantity == 0,
		slices.ContainsFunc(batch.Items, func(s string) bool { return !item.MatchString(s) }):
		return http.StatusBadRequest, "InvalidArgument"
	case batch.Quantity > maxItems:
		return http.StatusRequestEntityTooLarge, "BatchTooLarge"
	case repeated && !slices.Equal(earlier, batch.Items):
		return http.StatusConflict, "InvalidationBatchAlreadyExists"
	case c.busy > 0:
		c.busy--
		return http.StatusBadRequest, "TooManyInvalidationsInProgress"
	case !repeated:
		if c.byCaller == nil {
			c.byCaller = map[string][]string{}
		}
		c.byCaller[batch.CallerReference] = batch.Items
		c.batches = append(c.batches, batch.Items)
	}
	return http.StatusCreated, ""
}
