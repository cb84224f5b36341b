package isr_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"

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
	w.start().wantOutcome(isr.Request{Path: "/a"}, isr.Regenerated)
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
	w.start().get("/a", "Accept-Language", "fr").is("MISS v4")
}
