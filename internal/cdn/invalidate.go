package cdn

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/cloudfront"
	"github.com/aws/aws-sdk-go-v2/service/cloudfront/types"
	"github.com/aws/aws-sdk-go-v2/service/sqs"

	"github.com/regen/regen/isr"
)

const (
	messageVersion = 1

	// inFlight lets a page that was served just before a purge took hold reach
	// CloudFront before the invalidation does.
	inFlight = 2 * time.Second
	maxDelay = 15 * time.Minute // SQS's limit

	// CloudFront takes 150 tags a second and charges for each, so maxTags is
	// that shared between the stack's two pollers. More than that invalidate
	// everything, which is one path, and is refilled from regen's store.
	maxTags      = 75
	maxTagLength = 256
	everything   = "/*"
)

type message struct {
	Version int      `json:"version"`
	Tags    []string `json:"tags"`
}

// A Queue holds invalidations back until every instance knows of their purge.
// Any earlier, and CloudFront could refill from one that does not.
type Queue struct {
	Client   isr.SQSClient
	URL      string // of a standard queue
	PurgeLag time.Duration
}

// Invalidate queues an invalidation of tags. It is an [isr.Config.Invalidate].
func (q Queue) Invalidate(ctx context.Context, tags []string) error {
	body, err := json.Marshal(message{messageVersion, tags})
	if err != nil {
		return err
	}
	delay := min(q.PurgeLag+inFlight, maxDelay)
	_, err = q.Client.SendMessage(ctx, &sqs.SendMessageInput{
		QueueUrl:     &q.URL,
		MessageBody:  aws.String(string(body)),
		DelaySeconds: int32((delay + time.Second - 1) / time.Second),
	})
	if err != nil {
		return fmt.Errorf("queue a CloudFront invalidation: %w", err)
	}
	return nil
}

// Client is the part of [cloudfront.Client] that a Distribution uses.
type Client interface {
	CreateInvalidation(context.Context, *cloudfront.CreateInvalidationInput, ...func(*cloudfront.Options)) (*cloudfront.CreateInvalidationOutput, error)
}

// A Distribution carries out a [Queue]'s invalidations.
type Distribution struct {
	Client Client
	ID     string
}

// Invalidate makes one invalidation that covers all of the messages. After an
// error they must be delivered again. A message that it can't read, such as one
// from a later version, invalidates everything, which is never wrong.
func (d Distribution) Invalidate(ctx context.Context, messages []string) error {
	items := paths(messages)
	if len(items) == 0 {
		return nil
	}
	_, err := d.Client.CreateInvalidation(ctx, &cloudfront.CreateInvalidationInput{
		DistributionId: &d.ID,
		InvalidationBatch: &types.InvalidationBatch{
			CallerReference: aws.String(rand.Text()), // the same in the SDK's retries
			Paths:           &types.Paths{Items: items, Quantity: aws.Int32(int32(len(items)))},
		},
	})
	if err != nil {
		return fmt.Errorf("invalidate distribution %s: %w", d.ID, err)
	}
	return nil
}

func paths(messages []string) []string {
	var items []string
	for _, body := range messages {
		var m message
		if json.Unmarshal([]byte(body), &m) != nil || m.Version != messageVersion {
			return []string{everything}
		}
		for _, tag := range m.Tags {
			if !validTag(tag) {
				return []string{everything}
			}
			items = append(items, "#"+strings.ToLower(tag))
		}
	}
	slices.Sort(items)
	if items = slices.Compact(items); len(items) > maxTags {
		return []string{everything}
	}
	return items
}

func validTag(tag string) bool {
	return tag != "" && len(tag) <= maxTagLength &&
		!strings.ContainsFunc(tag, func(r rune) bool { return r < '!' || r > '~' || r == ',' })
}
