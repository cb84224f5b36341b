// Job fails halfway, and resumes from the steps that it had finished.
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/sqlitestore"
)

func main() {
	dir, err := os.MkdirTemp("", "job")
	if err != nil {
		log.Fatal(err)
	}
	// Each attempt opens the file anew, as a restarted process would.
	for attempt := 1; attempt <= 3; attempt++ {
		fmt.Println("attempt", attempt)
		if err := run(context.Background(), filepath.Join(dir, "jobs.db"), attempt > 1); err != nil {
			fmt.Println("  failed:", err)
		}
	}
	if err := os.RemoveAll(dir); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, path string, mailIsUp bool) (err error) {
	store, err := sqlitestore.Open(ctx, path)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, store.Close()) }()
	guard, err := idempotency.New(store, idempotency.WithKeyRequired())
	if err != nil {
		return err
	}

	render := idempotency.Wrap(guard, idempotency.Step[string, string]{
		Name: "render", Version: "1",
		Run: func(_ context.Context, month string) (string, error) {
			fmt.Println("  rendering", month)
			return month + ".pdf", nil
		},
	})
	mail := idempotency.Wrap(guard, idempotency.Step[string, string]{
		Name: "mail",
		Run: func(_ context.Context, file string) (string, error) {
			if !mailIsUp {
				return "", idempotency.Retryable(errors.New("the mail server is down"))
			}
			fmt.Println("  mailing", file)
			return "sent " + file, nil
		},
	})

	res, err := idempotency.Do(ctx, guard, idempotency.Call{Key: "report-2026-11"}, func(ctx context.Context) (string, error) {
		file, err := render(ctx, "2026-11")
		if err != nil {
			return "", err
		}
		return mail(ctx, file)
	})
	if err == nil {
		fmt.Printf("  %s, replayed: %v\n", res.Value, res.Replayed)
	}
	return err
}
