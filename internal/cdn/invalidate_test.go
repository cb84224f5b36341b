package cdn

import (
	"context"
	"errors"
	"net/http/httptest"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/cloudfront"
	"github.com/aws/aws-sdk-go-v2/service/cloudfront/types"
	"github.com/aws/aws-sdk-go-v2/service/sqs"

	"github.com/regen/regen/internal/cdn/cdntest"
)

type sent struct{ *sqs.SendMessageInput }

func (s *sent) SendMessage(_ context.Context, in *sqs.SendMessageInput, _ ...func(*sqs.Options)) (*sqs.SendMessageOutput, error) {
	s.SendMessageInput = in
	return &sqs.SendMessageOutput{}, nil
}

func enqueue(t *testing.T, lag time.Duration, tags ...string) sent {
	t.Helper()
	var s sent
	if err := (Queue{Client: &s, PurgeLag: lag}).Invalidate(t.Context(), tags); err != nil {
		t.Fatal(err)
	}
	return s
}

func distribution(t *testing.T) (Distribution, *cdntest.CloudFront) {
	mock := &cdntest.CloudFront{ID: "E123"}
	server := httptest.NewServer(mock)
	t.Cleanup(server.Close)
	client := cloudfront.New(cloudfront.Options{Region: "us-east-1", BaseEndpoint: &server.URL, Credentials: aws.AnonymousCredentials{}})
	return Distribution{client, mock.ID}, mock
}

func TestDelayOutlastsPurgeLag(t *testing.T) {
	for lag, want := range map[time.Duration]int32{0: 2, time.Second: 3, 1100 * time.Millisecond: 4, time.Hour: 900} {
		if got := enqueue(t, lag, "a").DelaySeconds; got != want {
			t.Errorf("purge lag %v: delayed %d s, want %d", lag, got, want)
		}
	}
}

func TestInvalidate(t *testing.T) {
	body := func(tags ...string) string { return *enqueue(t, 0, tags...).MessageBody }
	var many []string
	for i := range 1000 {
		many = append(many, strconv.Itoa(i))
	}
	tests := map[string]struct{ messages, want []string }{
		"merged":          {[]string{body("b", "a"), body("A", "<c>")}, []string{"#<c>", "#a", "#b"}},
		"1,000 tags":      {[]string{body(many...)}, []string{"/*"}},
		"not a valid tag": {[]string{body("a", "b,c")}, []string{"/*"}},
		"too long a tag":  {[]string{body(strings.Repeat("a", 257))}, []string{"/*"}},
		"not JSON":        {[]string{body("a"), "?"}, []string{"/*"}},
		"a later version": {[]string{`{"version":2}`}, []string{"/*"}},
	}
	for name, tt := range tests {
		d, mock := distribution(t)
		if err := d.Invalidate(t.Context(), tt.messages); err != nil {
			t.Errorf("%s: %v", name, err)
		}
		if got := mock.Invalidations(); !reflect.DeepEqual(got, [][]string{tt.want}) {
			t.Errorf("%s: got %q, want %q", name, got, tt.want)
		}
	}
}

func TestRefusalIsReportedAndRepeatsAreNew(t *testing.T) {
	d, mock := distribution(t)
	messages := []string{*enqueue(t, 0, "a").MessageBody}
	mock.Busy(1)
	err := d.Invalidate(t.Context(), messages)
	if want := new(types.TooManyInvalidationsInProgress); !errors.As(err, &want) {
		t.Errorf("got %v, want CloudFront's refusal", err)
	}
	if err := errors.Join(d.Invalidate(t.Context(), messages), d.Invalidate(t.Context(), messages)); err != nil {
		t.Fatal(err)
	}
	if got := mock.Invalidations(); len(got) != 2 {
		t.Errorf("two purges of one tag made %q", got)
	}
}

func FuzzPaths(f *testing.F) {
	f.Add(`{"version":1,"tags":["a","B"]}`)
	f.Add(`{"version":1,"tags":["é",""]}`)
	f.Fuzz(func(t *testing.T, body string) {
		items := paths([]string{body})
		bad := func(s string) bool { return s != everything && (s[0] != '#' || !validTag(s[1:])) }
		if len(items) > maxTags || slices.ContainsFunc(items, bad) {
			t.Errorf("CloudFront would refuse %q", items)
		}
	})
}
