package isr_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/url"
	"time"

	"github.com/regen/regen/isr"
)

func ExampleCoordinator_Regenerate() {
	site, err := isr.New(isr.Config{DynamoDB: dynamoClient, S3: s3Client, Bucket: "pages"})
	if err != nil {
		log.Fatal(err)
	}
	render := isr.RenderFunc(func(_ context.Context, u *url.URL) (isr.Page, error) {
		return isr.Page{Body: []byte("<h1>News</h1>"), Revalidate: time.Minute}, nil
	})
	result, err := site.Regenerate(context.Background(), isr.Request{Path: "/news", Key: "event-1"}, render)
	fmt.Println(result.Outcome, err)
	// Output: regenerated <nil>
}

func ExampleCoordinator_Middleware() {
	site, err := isr.New(isr.Config{DynamoDB: dynamoClient, S3: s3Client, Bucket: "pages",
		Rules: []isr.Rule{{Match: "/blog/**", Revalidate: time.Minute}}})
	if err != nil {
		log.Fatal(err)
	}
	blog := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "A post") })
	visitTwice(site.Middleware(blog), "/blog/post")
	// Output:
	// MISS A post
	// HIT A post
}

func visitTwice(h http.Handler, path string) {
	for range 2 {
		w := httptest.NewRecorder()
		h.ServeHTTP(w, httptest.NewRequestWithContext(context.Background(), http.MethodGet, path, nil))
		fmt.Println(w.Header().Get("X-Regen-Cache"), w.Body)
	}
}
