package app

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/regen/regen/internal/queue"
	"github.com/regen/regen/isr"
)

// maxConsumers bounds the messages in hand, so that warming a whole site leaves
// the origin room for visitors.
const maxConsumers = 16

// Start does what a long-running process must do between requests: it consumes
// the queue, in long polls of the given length, and writes counts each minute.
// The function that it returns stops both, and waits for messages in hand until
// its context ends.
func (a *App) Start(poll time.Duration) (stop func(context.Context) error) {
	consumer := queue.Start(queue.Config{
		Client: a.aws.SQS,
		URL:    a.queueURL,
		Handle: func(ctx context.Context, id, body string) error {
			return a.Consume(ctx, isr.Message{ID: id, Body: body})
		},
		// Work in progress is about to end, and a message that can never succeed
		// belongs in the dead-letter queue.
		Soon: func(err error) bool {
			return errors.Is(err, isr.ErrInProgress) || errors.Is(err, isr.ErrInvalid) || errors.Is(err, isr.ErrKeyReused)
		},
		Concurrency: min(cmp.Or(a.settings.MaxRenders, maxConsumers), maxConsumers),
		Hold:        a.settings.Lease,
		Wait:        poll,
		Logger:      a.log,
	})

	counting, stopCounting := context.WithCancel(context.Background())
	var counter sync.WaitGroup
	counter.Go(func() { a.stats.Run(counting) })

	return func(ctx context.Context) error {
		defer counter.Wait()
		defer stopCounting()
		return consumer.Shutdown(ctx)
	}
}
