package compat

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/feature/dynamodb/attributevalue"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/regen/regen/internal/awstest"
	"github.com/regen/regen/isr"
)

// current ends the name of a fixture in the format that is written today. A new
// format gets new files, and the old ones stay.
const current = "-v1.json"

// account is all that one release left in a table, a bucket and a queue. The
// idempotency stores keep such fixtures in their own packages.
type account struct {
	Items    []json.RawMessage // in DynamoDB's JSON
	Objects  map[string][]byte
	Messages []awstest.Message
}

// site is the same in every release, as are the clock and the origin.
type site struct {
	*isr.Coordinator
	t       *testing.T
	now     time.Time
	renders int
	release string // that the origin names, if any
}

var text = strings.Repeat("Grüße. ", 100)

func newSite(t *testing.T, aws *awstest.AWS) *site {
	s := &site{t: t, now: time.Unix(1_800_000_000, 0)}
	var err error
	s.Coordinator, err = isr.New(isr.Config{
		DynamoDB: aws.DynamoDB, Table: aws.Table, S3: aws.S3, Bucket: aws.Bucket, SQS: aws.SQS, QueueURL: aws.QueueURL,
		Tenant: "shop", Hosts: []string{"shop.example"}, DeployID: "d1", StoreTimeout: time.Minute,
		Rules:  []isr.Rule{{Match: "/ruled", Revalidate: time.Hour, Query: []string{"page"}, Cookies: []string{"lang"}, Tags: []string{"ruled"}}},
		Now:    func() time.Time { return s.now },
		Logger: slog.New(slog.DiscardHandler),
	})
	must(t, err)
	return s
}

func (s *site) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.renders++
	w.Header().Set("Cache-Control", map[bool]string{true: "private", false: "s-maxage=3600, stale-while-revalidate=600"}[r.URL.Path == "/dynamic"])
	w.Header().Set("Cache-Tag", "tag"+r.URL.Path)
	w.Header().Set("Vary", "Rsc")
	w.Header().Set("X-Latin-1", "caf\xe9")
	if s.release != "" {
		w.Header().Set("Regen-Release", s.release)
	}
	if r.URL.Path == "/broken" {
		w.WriteHeader(http.StatusInternalServerError)
	}
	fmt.Fprint(w, r.URL.RequestURI(), r.Header["Rsc"], text)
}

func (s *site) visit(url, want string, header ...string) *httptest.ResponseRecorder {
	s.t.Helper()
	r, w := httptest.NewRequest(http.MethodGet, "http://shop.example"+url, nil), httptest.NewRecorder()
	if len(header) > 0 {
		r.Header.Set(header[0], header[1])
	}
	s.Middleware(s).ServeHTTP(w, r)
	if got := w.Header().Get("X-Regen-Cache"); got != want {
		s.t.Errorf("%s %v is %s, want %s", url, header, got, want)
	}
	return w
}

var (
	keyed      = isr.Request{Path: "/café", Key: "done"}
	keyedPurge = isr.Purge{Paths: []string{"/by-path"}, Prefixes: []string{"/by-prefix"}, Tags: []string{"tag/by-tag"}, Key: "purged"}
	purged     = []string{"/by-path", "/by-prefix/a", "/by-tag"}
)

// leave makes one of everything that is stored.
func (s *site) leave() {
	ctx := s.t.Context()
	_, err := s.Regenerate(ctx, keyed, s)
	must(s.t, err)
	for _, url := range append(purged, "/soft", "/dynamic") {
		s.visit(url, "MISS")
	}
	s.visit("/variant", "MISS", "Rsc", "1")
	s.visit("/ruled?page=2", "MISS", "Cookie", "lang=de")
	_, _ = s.Regenerate(ctx, isr.Request{Path: "/broken", Key: "failed"}, s)
	for _, p := range []isr.Purge{keyedPurge, {Paths: []string{"/soft"}, Soft: true}} {
		_, err = s.Purge(ctx, p)
		must(s.t, err)
	}
	s.visit("/soft", "STALE") // which leaves a hint
	_, err = s.Enqueue(ctx, isr.Request{Path: "/queued", Key: "queued"})
	must(s.t, err)
}

// find checks that all of it is there, and means what it meant.
func (s *site) find(messages []awstest.Message) {
	t, ctx := s.t, s.t.Context()
	page := s.visit("/caf%C3%A9", "HIT")
	if page.Body.String() != "/caf%C3%A9[]"+text || page.Header().Get("X-Latin-1") != "caf\xe9" {
		t.Errorf("the page is %v %q", page.Header(), page.Body)
	}
	for _, encoding := range []string{"gzip", "br"} {
		if got := s.visit("/caf%C3%A9", "HIT", "Accept-Encoding", encoding).Header().Get("Content-Encoding"); got != encoding {
			t.Errorf("the page's encoding is %q, want %q", got, encoding)
		}
	}
	s.visit("/variant", "HIT", "Rsc", "1")
	s.visit("/ruled?page=2", "HIT", "Cookie", "lang=de")
	s.visit("/soft", "STALE")

	if result, err := s.Regenerate(ctx, keyed, s); result.Outcome != isr.OutcomeReplayed || result.ETag != page.Header().Get("Etag") {
		t.Errorf("the request gives %+v, %v; want a replay", result, err)
	}
	if result, err := s.Purge(ctx, keyedPurge); !result.Replayed {
		t.Errorf("the purge gives %+v, %v; want a replay", result, err)
	}
	for req, want := range map[isr.Request]error{{Path: "/other", Key: "done"}: isr.ErrKeyReused, {Path: "/broken", Key: "failed"}: isr.ErrOrigin} {
		if _, err := s.Regenerate(ctx, req, s); !errors.Is(err, want) {
			t.Errorf("%+v gives %v, want %v", req, err, want)
		}
	}
	if list, err := s.Pages(ctx, isr.PageQuery{}); len(list.Pages) != 7 {
		t.Errorf("%d pages are listed (%v), want 7", len(list.Pages), err)
	}
	if s.renders != 0 {
		t.Errorf("all that took %d renders", s.renders)
	}

	s.visit("/dynamic", "BYPASS")
	for _, url := range purged {
		s.visit(url, "MISS")
	}
	for _, m := range messages {
		must(t, s.Consume(ctx, isr.Message(m), s))
	}
	s.visit("/soft", "HIT")
	s.visit("/queued", "HIT")
	s.now = s.now.Add(61 * time.Minute)
	s.visit("/caf%C3%A9", "STALE")
}

func TestWhatWasStoredStillOpens(t *testing.T) {
	opens(t, "testdata/stored", (*site).leave, (*site).find)
}

// opens gives find each fixture of a name, all of which leave has made.
func opens(t *testing.T, name string, leave func(*site), find func(*site, []awstest.Message)) {
	if _, err := os.Stat(name + current); err != nil && *update {
		record(t, name+current, leave)
	}
	files, _ := filepath.Glob(name + "-*.json")
	if len(files) == 0 {
		t.Fatal("there is no fixture")
	}
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			var stored account
			must(t, json.Unmarshal(read(t, file), &stored))
			aws := awstest.New(t)
			for _, raw := range stored.Items {
				item, err := attributevalue.UnmarshalMapJSON(raw)
				must(t, err)
				_, err = aws.DynamoDB.PutItem(t.Context(), &dynamodb.PutItemInput{TableName: &aws.Table, Item: item})
				must(t, err)
			}
			for key, object := range stored.Objects {
				_, err := aws.S3.PutObject(t.Context(), &s3.PutObjectInput{Bucket: &aws.Bucket, Key: &key, Body: bytes.NewReader(object)})
				must(t, err)
			}
			find(newSite(t, aws), stored.Messages)
		})
	}
}

func record(t *testing.T, file string, leave func(*site)) {
	aws := awstest.New(t)
	leave(newSite(t, aws))
	stored := account{Objects: map[string][]byte{}, Messages: aws.Receive(t)}

	items, err := aws.DynamoDB.Scan(t.Context(), &dynamodb.ScanInput{TableName: &aws.Table})
	must(t, err)
	for _, item := range items.Items {
		raw, err := attributevalue.MarshalMapJSON(item)
		must(t, err)
		stored.Items = append(stored.Items, raw)
	}
	objects, err := aws.S3.ListObjectsV2(t.Context(), &s3.ListObjectsV2Input{Bucket: &aws.Bucket})
	must(t, err)
	for _, object := range objects.Contents {
		out, err := aws.S3.GetObject(t.Context(), &s3.GetObjectInput{Bucket: &aws.Bucket, Key: object.Key})
		must(t, err)
		stored.Objects[*object.Key], err = io.ReadAll(out.Body)
		must(t, errors.Join(err, out.Body.Close()))
	}

	data, err := json.MarshalIndent(stored, "", " ")
	must(t, err)
	oneLineEach := strings.NewReplacer("\n    ", "", "\n   ", "").Replace(string(data))
	must(t, os.WriteFile(file, []byte(oneLineEach+"\n"), 0o644))
}
