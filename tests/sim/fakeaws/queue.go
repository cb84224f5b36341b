package fakeaws

import (
	"context"
	"strconv"
	"sync"

	"github.com/aws/aws-sdk-go-v2/service/sqs"
)

// Queue is the sending end of one SQS queue. Delivery is the caller's to act out.
type Queue struct {
	mu      sync.Mutex
	waiting []Message
	seen    map[string]bool // deduplication ids, which are never forgotten
	sends   int
}

// Message is a message that was sent.
type Message struct{ ID, Body string }

// Sends returns how many times SendMessage has been called.
func (q *Queue) Sends() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.sends
}

// Take removes and returns all the messages, oldest first.
func (q *Queue) Take() []Message {
	q.mu.Lock()
	defer q.mu.Unlock()
	taken := q.waiting
	q.waiting = nil
	return taken
}

// SendMessage adds a message, unless it repeats a deduplication id.
func (q *Queue) SendMessage(_ context.Context, in *sqs.SendMessageInput, _ ...func(*sqs.Options)) (*sqs.SendMessageOutput, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.sends++
	out := &sqs.SendMessageOutput{MessageId: new("m" + strconv.Itoa(q.sends))}
	if id := in.MessageDeduplicationId; id != nil {
		if q.seen[*id] {
			return out, nil
		}
		if q.seen == nil {
			q.seen = map[string]bool{}
		}
		q.seen[*id] = true
	}
	q.waiting = append(q.waiting, Message{*out.MessageId, *in.MessageBody})
	return out, nil
}
