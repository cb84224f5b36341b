package ddbmodel

import (
	"cmp"
	"context"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"
)

// Kind says what a [Meta] stands for.
type Kind string

// The kinds of Meta.
const (
	KindPage Kind = "page" // a stored page
	KindPass Kind = "pass" // a marker: the origin's last reply could not be stored
	KindVary Kind = "vary" // nothing but the headers that lead to the page's variants
)

// Meta is what is published for a page.
type Meta struct {
	Key        PageKey
	Kind       Kind
	Generation string    // new and random in every publish
	AsOf       int64     // a [Head.Issued] read before the origin was called
	Policy     string    // identifies the rule that it was rendered under
	Vary       []string  // the request headers that select a variant
	Reason     string    // for a marker, why the reply was not stored
	Generated  time.Time // when the origin's reply arrived
	Expires    time.Time // from when the row counts as gone
	RenderTime time.Duration

	Status int
	Header http.Header
	ETag   string
	Tags   []string
	Body   Body

	Lifetime, InitialAge               time.Duration
	StaleWhileRevalidate, StaleIfError time.Duration
	MustRevalidate                     bool

	Failure Failure // the last failed attempt to replace this generation

	Personal  bool // for a marker: it was left by a visitor's own request
	Rewritten bool // the origin's middleware has answered this URL with another's page
	Renewals  int  // how many 304s in a row have renewed the body

	Release  string // the one that its reply named, if any
	Outdated bool   // which was not the current one
}

// Body names a page's object in S3.
type Body struct {
	S3Key    string
	Digest   string // equal for bodies that need no new upload
	Size     int64  // of the object
	Uploaded time.Time
}

// Failure is a failed render. The zero value is none.
type Failure struct {
	Error   string
	Count   int       // how many in a row
	RetryAt time.Time // when the backoff ends
}

// Parts selects what [Table.Read] fetches beside META.
type Parts struct{ Lock, Head bool }

// State is what [Table.Read] found. It is not a snapshot.
type State struct {
	Meta         *Meta     // nil if there is none; it may have expired
	LeaseExpires time.Time // zero if there is no LOCK
	Head         Head
}

// Read reads a page's META and the parts asked for, consistently, in one call.
func (t *Table) Read(ctx context.Context, page Partition, with Parts) (State, error) {
	keys := []key{metaKey(page)}
	if with.Lock {
		keys = append(keys, lockKey(page))
	}
	if with.Head {
		keys = append(keys, headKey)
	}
	items, err := t.getAll(ctx, keys)
	if err != nil {
		return State{}, err
	}
	var lock lockItem
	meta, metaErr := decodeMeta(items[metaKey(page)])
	head, headErr := decodeHead(items[headKey])
	lockErr := decode(items[lockKey(page)], &lock)
	return State{Meta: meta, LeaseExpires: lock.ExpiresMillis.time(), Head: head}, cmp.Or(metaErr, headErr, lockErr)
}

// metaItem is the stored form of a Meta. A usual one is under 1 KB, which is
// one write unit.
type metaItem struct {
	key
	failureItem
	Version int    `dynamodbav:"v"`
	TTL     int64  `dynamodbav:"ttl"`
	ListPK  string `dynamodbav:"list_pk,omitempty"`
	ListSK  string `dynamodbav:"list_sk,omitempty"`

	Tenant   string `dynamodbav:"tenant,omitempty"`
	DeployID string `dynamodbav:"deploy_id,omitempty"`
	URL      string `dynamodbav:"url"`
	Variant  string `dynamodbav:"variant,omitempty"`

	Kind            Kind     `dynamodbav:"kind"`
	Generation      string   `dynamodbav:"generation"`
	AsOf            int64    `dynamodbav:"as_of"`
	Policy          string   `dynamodbav:"policy,omitempty"`
	Vary            []string `dynamodbav:"vary,omitempty"`
	Reason          string   `dynamodbav:"reason,omitempty"`
	GeneratedAt     int64    `dynamodbav:"generated_at"`
	GeneratedMillis millis   `dynamodbav:"generated_ms"`
	RenderMillis    int64    `dynamodbav:"render_ms,omitempty"`

	Status   int      `dynamodbav:"status,omitempty"`
	Header   header   `dynamodbav:"headers,omitempty"`
	ETag     string   `dynamodbav:"etag,omitempty"`
	Tags     []string `dynamodbav:"tags,omitempty"`
	S3Key    string   `dynamodbav:"s3_key,omitempty"`
	Digest   string   `dynamodbav:"digest,omitempty"`
	Size     int64    `dynamodbav:"size,omitempty"`
	Uploaded millis   `dynamodbav:"uploaded_ms,omitempty"`

	Lifetime             float64 `dynamodbav:"revalidate_seconds"`
	InitialAge           float64 `dynamodbav:"age,omitempty"`
	StaleWhileRevalidate float64 `dynamodbav:"swr,omitempty"`
	StaleIfError         float64 `dynamodbav:"sie,omitempty"`
	MustRevalidate       bool    `dynamodbav:"must_revalidate,omitempty"`

	Personal  bool `dynamodbav:"personal,omitempty"`
	Rewritten bool `dynamodbav:"rewritten,omitempty"`
	Renewals  int  `dynamodbav:"renewals,omitempty"`

	Release  string `dynamodbav:"release,omitempty"`
	Outdated bool   `dynamodbav:"outdated,omitempty"`
}

// failureItem is the stored form of a Failure, in META and in REQ# alike.
type failureItem struct {
	Error   string `dynamodbav:"error,omitempty"`
	Count   int    `dynamodbav:"failures,omitempty"`
	RetryAt millis `dynamodbav:"retry_ms,omitempty"`
}

func (f failureItem) failure() Failure { return Failure{f.Error, f.Count, f.RetryAt.time()} }

func setFailure(u changes, f Failure) changes {
	return u.Set(attr("error"), value(f.Error)).
		Set(attr("failures"), value(f.Count)).
		Set(attr("retry_ms"), value(toMillis(f.RetryAt)))
}

func encodeMeta(m *Meta) metaItem {
	it := metaItem{
		key: metaKey(m.Key.Partition()), Version: version, TTL: seconds(m.Expires),
		failureItem: failureItem{m.Failure.Error, m.Failure.Count, toMillis(m.Failure.RetryAt)},

		Tenant: m.Key.Tenant, DeployID: m.Key.DeployID, URL: m.Key.URL(), Variant: m.Key.Variant,

		Kind: m.Kind, Generation: m.Generation, AsOf: m.AsOf, Policy: m.Policy, Vary: list(m.Vary), Reason: m.Reason,
		GeneratedAt: m.Generated.Unix(), GeneratedMillis: toMillis(m.Generated), RenderMillis: m.RenderTime.Milliseconds(),

		Status: m.Status, Header: header(m.Header), ETag: m.ETag, Tags: list(m.Tags),
		S3Key: m.Body.S3Key, Digest: m.Body.Digest, Size: m.Body.Size, Uploaded: toMillis(m.Body.Uploaded),

		Lifetime: m.Lifetime.Seconds(), InitialAge: m.InitialAge.Seconds(), MustRevalidate: m.MustRevalidate,
		StaleWhileRevalidate: m.StaleWhileRevalidate.Seconds(), StaleIfError: m.StaleIfError.Seconds(),

		Personal: m.Personal, Rewritten: m.Rewritten, Renewals: m.Renewals, Release: m.Release, Outdated: m.Outdated,
	}
	if m.Kind == KindPage {
		it.ListPK, it.ListSK = listPK(m.Key.Tenant, m.Key.DeployID), listSK(it.URL)
	}
	return it
}

func decodeMeta(raw item) (*Meta, error) {
	var it metaItem
	if err := decode(raw, &it); err != nil || raw == nil {
		return nil, err
	}
	path, query, _ := strings.Cut(it.URL, "?")
	return &Meta{
		Key: PageKey{Tenant: it.Tenant, DeployID: it.DeployID, Path: path, Query: query, Variant: it.Variant},

		Kind: it.Kind, Generation: it.Generation, AsOf: it.AsOf, Policy: it.Policy, Vary: it.Vary, Reason: it.Reason,
		Generated: it.GeneratedMillis.time(), Expires: time.Unix(it.TTL, 0), RenderTime: time.Duration(it.RenderMillis) * time.Millisecond,

		Status: it.Status, Header: http.Header(it.Header), ETag: it.ETag, Tags: it.Tags,
		Body: Body{S3Key: it.S3Key, Digest: it.Digest, Size: it.Size, Uploaded: it.Uploaded.time()},

		Lifetime: duration(it.Lifetime), InitialAge: duration(it.InitialAge), MustRevalidate: it.MustRevalidate,
		StaleWhileRevalidate: duration(it.StaleWhileRevalidate), StaleIfError: duration(it.StaleIfError),

		Failure: it.failure(), Personal: it.Personal, Rewritten: it.Rewritten, Renewals: it.Renewals,
		Release: it.Release, Outdated: it.Outdated,
	}, nil
}

// list has an empty list left out, as a nil one is. The emulator behind "regen dev" can't return one.
func list(names []string) []string {
	if len(names) == 0 {
		return nil
	}
	return names
}

// duration reads a number of seconds.
func duration(s float64) time.Duration {
	const longest = 9e9 // the longest Duration, once rounded to a float, would overflow
	return time.Duration(min(s, longest) * float64(time.Second)).Round(time.Millisecond)
}

// header is stored as "Name: value" lines: in a string if they are UTF-8, as
// DynamoDB requires of one, and otherwise in a binary.
type header http.Header

// lineBreaks become spaces, as they do when net/http writes a header.
var lineBreaks = strings.NewReplacer("\r", " ", "\n", " ")

func (h header) MarshalDynamoDBAttributeValue() (types.AttributeValue, error) {
	var lines strings.Builder
	for _, name := range slices.Sorted(maps.Keys(h)) {
		for _, v := range h[name] {
			lines.WriteString(lineBreaks.Replace(name+": "+v) + "\n")
		}
	}
	if !utf8.ValidString(lines.String()) {
		return &types.AttributeValueMemberB{Value: []byte(lines.String())}, nil
	}
	return &types.AttributeValueMemberS{Value: lines.String()}, nil
}

func (h *header) UnmarshalDynamoDBAttributeValue(av types.AttributeValue) error {
	*h = header{}
	for line := range strings.SplitSeq(text(av), "\n") {
		if name, v, ok := strings.Cut(line, ": "); ok {
			(*h)[name] = append((*h)[name], v)
		}
	}
	return nil
}
