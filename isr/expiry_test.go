package isr_test

import (
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"

	"github.com/regen/regen/internal/awstest"
	"github.com/regen/regen/isr"
)

func TestRowCollectedDuringItsRenderIsStillReplaced(t *testing.T) {
	w := newWorld(t)
	w.start().get("/a")
	row := map[string]types.AttributeValue{
		"pk": &types.AttributeValueMemberS{Value: w.items("META")[0]["pk"].(string)},
		"sk": &types.AttributeValueMemberS{Value: "META"},
	}
	w.advance(48 * time.Hour)
	w.origin(func(rw http.ResponseWriter, r *http.Request) {
		if _, err := w.DynamoDB.DeleteItem(t.Context(), &dynamodb.DeleteItemInput{TableName: &w.Table, Key: row}); err != nil {
			t.Error(err)
		}
		reply(rw, http.StatusOK, version(r), "Cache-Control", isrPage)
	})
	w.start().wantOutcome(isr.Request{Path: "/a"}, isr.OutcomeRegenerated)
	w.start().get("/a").is("HIT v2")
}

func TestExpiredRowOfAVariantIsReplacedByItsFirstRender(t *testing.T) {
	w := newWorld(t)
	w.serves("Cache-Control", isrPage, "Vary", "Accept-Language")
	w.start().get("/a", "Accept-Language", "fr").is("MISS v1")
	w.advance(40 * 24 * time.Hour) // past the row that holds the Vary, too
	w.start().get("/a", "Accept-Language", "fr").is("MISS v2")
	w.start().get("/a", "Accept-Language", "fr").is("HIT v2")
}

func TestVariantThatOutlivesThePlainRowIsNotServedAsNew(t *testing.T) {
	w := newWorld(t)
	w.serves("Cache-Control", isrPage, "Vary", "Accept-Language")
	w.start().get("/a").is("MISS v1")
	w.advance(20 * time.Hour)
	w.start().get("/a", "Accept-Language", "fr").is("MISS v2")
	w.advance(20 * time.Hour)
	// Render 3 shows the Vary again, and finds the variant's row in its way.
	w.start().get("/a", "Accept-Language", "fr").is("MISS v3")
	w.start().get("/a", "Accept-Language", "fr").is("MISS v4")
}

func TestOldPageFoundAfterAnOutageIsNotServedAsNew(t *testing.T) {
	w := newWorld(t)
	a, b := w.start(), w.start()
	a.get("/a").is("MISS v1")
	b.purge(isr.Purge{Paths: []string{"/a"}})
	b.get("/a").is("MISS v2")
	w.advance(20 * time.Hour)

	// The table comes back during a's own render, which the purge then seems to cover.
	w.fault("dynamodb", awstest.Refuse)
	w.origin(func(rw http.ResponseWriter, r *http.Request) {
		w.fault("dynamodb", awstest.Pass)
		w.advance(2 * time.Second)
		reply(rw, http.StatusOK, version(r), "Cache-Control", isrPage)
	})
	a.get("/a").is("MISS v3")
}

func TestRequestOutlastsAPublishThatDoesNotSatisfyIt(t *testing.T) {
	for before, op := range map[string]string{"its claim": "UpdateItem", "its lease": "PutItem"} {
		t.Run("before "+before, func(t *testing.T) {
			w := newWorld(t)
			w.serves("Cache-Control", isrPage, "Vary", "Accept-Language")
			a, b := w.start(), w.start()
			var raced atomic.Bool
			w.Intercept(func(c awstest.Call) awstest.Fault {
				if c.Op == op && !raced.Swap(true) {
					b.get("/a", "Accept-Language", "fr") // leaves the plain page with only its Vary
				}
				return awstest.Pass
			})
			a.wantOutcome(isr.Request{Path: "/a"}, isr.OutcomeRegenerated)
			b.get("/a").is("HIT v2")
		})
	}
}
