package demo

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"

	"github.com/aws/aws-sdk-go-v2/aws"

	"github.com/regen/regen/isr"
)

// A freezer holds back a worker's first transaction, as a pause of its process
// or of the network would, and then delivers it unchanged.
type freezer struct {
	aws.HTTPClient
	once         sync.Once
	frozen, thaw chan struct{}
	answer       chan string // DynamoDB's, to that transaction
}

func (f *freezer) Do(req *http.Request) (*http.Response, error) {
	first := false
	if strings.HasSuffix(req.Header.Get("X-Amz-Target"), ".TransactWriteItems") {
		f.once.Do(func() { first = true })
	}
	if !first {
		return f.HTTPClient.Do(req)
	}
	defer close(f.answer)
	close(f.frozen)
	<-f.thaw
	resp, err := f.HTTPClient.Do(req.WithContext(context.WithoutCancel(req.Context())))
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	f.answer <- string(body)
	read := *resp
	read.Body = io.NopCloser(bytes.NewReader(body))
	return &read, err
}

func (s *stage) fencing(ctx context.Context) error {
	const path, refusal = "/launch", "TransactionCanceledException"
	f := &freezer{HTTPClient: s.config.HTTPClient, frozen: make(chan struct{}), thaw: make(chan struct{}), answer: make(chan string, 1)}
	set, cfg := s.settings, s.config
	set.Lease, cfg.HTTPClient = shortLease, f
	worker, err := s.newApp(ctx, set, cfg)
	if err != nil {
		return err
	}
	ended := make(chan error, 1)
	go func() {
		ended <- worker.Consume(ctx, isr.Message{ID: "launch", Body: fmt.Sprintf(`{"path": %q}`, path)})
	}()
	wake := sync.OnceFunc(func() { close(f.thaw) })
	defer wake()

	select {
	case <-f.frozen:
	case err := <-ended:
		return fmt.Errorf("the worker ended before it came to publish: %w", err)
	}
	s.step("a worker renders "+path, "v1, and freezes holding a lease of %v", shortLease)

	content := s.site.edit(path)
	s.step("the content changes", "a visitor comes, and takes over when the lease ends")
	if err := s.visit(ctx, s.fleet[0], path, "MISS", content); err != nil {
		return err
	}

	wake()
	answer := <-f.answer
	if err := <-ended; !strings.Contains(answer, refusal) {
		return errors.Join(fmt.Errorf("DynamoDB did not refuse the old worker's transaction: it answered %q", answer), err)
	}
	s.step("the worker wakes to publish v1", "refused: %s", refusal)
	// B has never seen the page, so it shows what the table holds.
	return s.visit(ctx, s.fleet[1], path, "HIT", content)
}
