// Package demo tells regen's story on a built-in site.
//
// Nothing is staged but the site and one freeze: the instances are the real
// ones, on emulated AWS. Each scene prints what it measured, and fails unless
// that is what regen promises.
package demo

import (
	"context"
	"fmt"
	"io"
	"time"
)

// patience bounds the whole demo, which takes some seconds.
const patience = 2 * time.Minute

// Run plays every scene, and writes the story to w.
func Run(ctx context.Context, w io.Writer) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	began := time.Now()
	s, err := newStage(ctx, w)
	if err != nil {
		return err
	}
	defer s.close()

	s.printf("Three instances of regen stand in front of a site that takes %s to render a page.\n", ms(renderTime))
	s.printf("DynamoDB, S3 and SQS are emulated in this process. Every figure is measured.\n")
	for i, scene := range scenes {
		s.printf("\n%d. %s\n", i+1, scene.title)
		if err := scene.play(s, ctx); err != nil {
			return fmt.Errorf("scene %d of the demo failed: %w", i+1, err)
		}
	}
	s.printf("\nEvery scene did what it says, in %.1f s. Now put regen in front of your own site:\n\n", time.Since(began).Seconds())
	s.printf("   regen dev --origin http://localhost:3000\n")
	return nil
}

var scenes = []struct {
	title string
	play  func(*stage, context.Context) error
}{
	{"The first visitor waits for the origin. The next ones don't.", (*stage).missThenHit},
	{"The page goes stale, and 100 visitors come at once. One render, and nobody waits.", (*stage).stampede},
	{"A CMS sends the same request through SQS twice. The second is replayed.", (*stage).replay},
	{"The same key comes with another page. It is refused.", (*stage).reusedKey},
	{"A worker freezes just before it publishes. When it wakes, it is fenced out.", (*stage).fencing},
	{"The content changes, and one purge of its tag reaches every instance.", (*stage).purge},
	{"A checkout is retried. The order is placed once.", (*stage).idempotency},
	{"What the table holds for " + pricing + ".", (*stage).items},
}

func (s *stage) printf(format string, args ...any) { fmt.Fprintf(s.out, format, args...) }

// step prints something that was done, and what came of it.
func (s *stage) step(action, format string, args ...any) {
	s.printf("   %-34s %s\n", action, fmt.Sprintf(format, args...))
}

// expect returns an error unless got is want.
func expect[T comparable](what string, got, want T) error {
	if got != want {
		return fmt.Errorf("%s: got %v, want %v", what, got, want)
	}
	return nil
}

// until waits for done to report true, or fail.
func until(ctx context.Context, done func() (bool, error)) error {
	for {
		if ok, err := done(); ok || err != nil {
			return err
		}
		if err := sleep(ctx, 25*time.Millisecond); err != nil {
			return err
		}
	}
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func ms(d time.Duration) string {
	if d < 10*time.Millisecond {
		return fmt.Sprintf("%.1f ms", d.Seconds()*1000)
	}
	return fmt.Sprintf("%d ms", d.Milliseconds())
}
