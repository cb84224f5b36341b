package stats

import (
	"context"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"

	"github.com/aws/aws-sdk-go-v2/service/sqs"
	"github.com/aws/aws-sdk-go-v2/service/sqs/types"
)

// Queue is SQS's estimate of the messages in the queue and its dead-letter queue.
type Queue struct {
	Waiting     int64 `json:"waiting"`
	InFlight    int64 `json:"in_flight"`
	DeadLetters int64 `json:"dead_letters"`
	// Error says why some of the numbers could not be read, and so are 0.
	Error string `json:"error,omitempty"`
}

func (c *Counter) queue(ctx context.Context) *Queue {
	if c.cfg.SQS == nil || c.cfg.QueueURL == "" {
		return nil
	}
	main, err := c.depth(ctx, c.cfg.QueueURL)
	var dead depth
	if main.deadLetterURL != "" {
		dead, err = c.depth(ctx, main.deadLetterURL)
	}
	q := &Queue{Waiting: main.waiting, InFlight: main.inFlight, DeadLetters: dead.waiting + dead.inFlight}
	if err != nil {
		q.Error = err.Error()
	}
	return q
}

type depth struct {
	waiting, inFlight int64
	deadLetterURL     string
}

func (c *Counter) depth(ctx context.Context, url string) (depth, error) {
	out, err := c.cfg.SQS.GetQueueAttributes(ctx, &sqs.GetQueueAttributesInput{
		QueueUrl: &url, AttributeNames: []types.QueueAttributeName{types.QueueAttributeNameAll},
	})
	if err != nil {
		return depth{}, fmt.Errorf("read the depth of queue %s: %w", url, err)
	}
	count := func(name types.QueueAttributeName) int64 {
		n, _ := strconv.ParseInt(out.Attributes[string(name)], 10, 64) // absent is 0
		return n
	}
	d := depth{
		waiting:  count(types.QueueAttributeNameApproximateNumberOfMessages),
		inFlight: count(types.QueueAttributeNameApproximateNumberOfMessagesNotVisible),
	}

	// A dead-letter queue is in its queue's account and region, so their URLs
	// differ only in the name.
	var policy struct {
		ARN string `json:"deadLetterTargetArn"`
	}
	if json.Unmarshal([]byte(out.Attributes[string(types.QueueAttributeNameRedrivePolicy)]), &policy) == nil && policy.ARN != "" {
		d.deadLetterURL = url[:strings.LastIndex(url, "/")+1] + policy.ARN[strings.LastIndex(policy.ARN, ":")+1:]
	}
	return d, nil
}
