package demo

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/sqs"
	sqstypes "github.com/aws/aws-sdk-go-v2/service/sqs/types"
	"golang.org/x/sync/errgroup"

	"github.com/regen/regen/internal/control"
	"github.com/regen/regen/isr"
)

const cmsKey = "cms-42"

func (s *stage) missThenHit(ctx context.Context) error {
	a, b := s.fleet[0], s.fleet[1]
	return cmp.Or(
		s.visit(ctx, a, pricing, "MISS", "v1"),
		s.visit(ctx, a, pricing, "HIT", "v1"),
		s.visit(ctx, b, pricing, "HIT", "v1"),
		s.countRenders(pricing, 0, 1),
	)
}

// countRenders prints and checks the renders of a page since there were before.
func (s *stage) countRenders(path string, before, want int) error {
	n := s.site.rendered(path) - before
	s.step("renders at the origin", "%d", n)
	return expect("renders of "+path, n, want)
}

func (s *stage) stampede(ctx context.Context) error {
	if err := s.visit(ctx, s.fleet[0], news, "MISS", "v1"); err != nil {
		return err
	}
	content, before := s.site.edit(news), s.site.rendered(news)
	s.step(fmt.Sprintf("%v later", newsLifetime), "its lifetime is over, and the origin has %s", content)
	if err := sleep(ctx, newsLifetime); err != nil {
		return err
	}

	// No render can end until the crowd is served, so a visitor who waited for
	// one would hang the scene.
	s.site.holdup.Lock()
	replies, err := s.crowd(ctx, news, 100)
	s.site.holdup.Unlock()
	if err != nil {
		return err
	}
	slices.SortFunc(replies, func(a, b reply) int { return cmp.Compare(a.took, b.took) })
	all, median, slowest := len(replies), replies[len(replies)/2].took, replies[len(replies)-1].took
	stale := len(slices.DeleteFunc(replies, func(r reply) bool { return r.cache() != "STALE" || r.body != "v1" }))
	s.step(fmt.Sprintf("%d x GET %s on A, B and C", all, news), "%d STALE v1, median %s, slowest %s", stale, ms(median), ms(slowest))
	if err := expect("visitors who got the stale page", stale, all); err != nil {
		return err
	}

	var r reply
	err = until(ctx, func() (bool, error) {
		r, err = send(ctx, s.fleet[2].site, http.MethodGet, news, "")
		return r.body != "v1", err
	})
	s.step("GET "+news+" on C, soon after", "%-5s %s  %7s", r.cache(), r.body, ms(r.took))
	return cmp.Or(err, expect("the new page", r.body, content), s.countRenders(news, before, 1))
}

// crowd sends n visitors to the fleet at once.
func (s *stage) crowd(ctx context.Context, path string, n int) ([]reply, error) {
	replies := make([]reply, n)
	var visitors errgroup.Group
	for i := range replies {
		visitors.Go(func() (err error) {
			replies[i], err = send(ctx, s.fleet[i%len(s.fleet)].site, http.MethodGet, path, "")
			return err
		})
	}
	return replies, visitors.Wait()
}

func forced(path, key string) string {
	return fmt.Sprintf(`{"path": %q, "force": true, "idempotency_key": %q}`, path, key)
}

func (s *stage) replay(ctx context.Context) error {
	s.site.edit(pricing)
	s.printf("   %s\n", forced(pricing, cmsKey))
	for i, want := range []int{1, 0} {
		before, began := s.site.rendered(pricing), time.Now()
		_, err := s.aws.SQS.SendMessage(ctx, &sqs.SendMessageInput{QueueUrl: &s.settings.Queue, MessageBody: new(forced(pricing, cmsKey))})
		if err = cmp.Or(err, s.drain(ctx)); err != nil {
			return err
		}
		var request isr.RequestInfo
		r, err := s.call(ctx, s.fleet[0], http.MethodGet, "/v1/requests/"+cmsKey, "")
		if err = cmp.Or(err, json.Unmarshal([]byte(r.body), &request)); err != nil {
			return err
		}
		renders := s.site.rendered(pricing) - before
		s.step(fmt.Sprintf("message %d", i+1), "%s in %s, renders at the origin: %d", request.Status, ms(time.Since(began)), renders)
		if err := cmp.Or(expect("the request", request.Status, "COMPLETED"), expect("renders", renders, want)); err != nil {
			return err
		}
	}
	return nil
}

// drain waits until the fleet has handled and deleted every message.
func (s *stage) drain(ctx context.Context) error {
	const waiting, inHand = sqstypes.QueueAttributeNameApproximateNumberOfMessages, sqstypes.QueueAttributeNameApproximateNumberOfMessagesNotVisible
	return until(ctx, func() (bool, error) {
		out, err := s.aws.SQS.GetQueueAttributes(ctx, &sqs.GetQueueAttributesInput{
			QueueUrl: &s.settings.Queue, AttributeNames: []sqstypes.QueueAttributeName{waiting, inHand},
		})
		return err == nil && out.Attributes[string(waiting)] == "0" && out.Attributes[string(inHand)] == "0", err
	})
}

func (s *stage) reusedKey(ctx context.Context) error {
	const other = "/about"
	var problem control.Problem
	r, err := s.call(ctx, s.fleet[1], http.MethodPost, "/v1/regenerate", forced(other, cmsKey))
	if err = cmp.Or(err, json.Unmarshal([]byte(r.body), &problem)); err != nil {
		return err
	}
	s.step("regenerate "+other+" under "+cmsKey, "%d %s", r.status, problem.Title)
	return cmp.Or(expect("the status", r.status, http.StatusUnprocessableEntity), s.countRenders(other, 0, 0))
}

func (s *stage) purge(ctx context.Context) error {
	a, b, c := s.fleet[0], s.fleet[1], s.fleet[2]
	if err := s.visit(ctx, b, pricing, "HIT", "v2"); err != nil {
		return err
	}
	content, before := s.site.edit(pricing), s.site.rendered(pricing)
	r, err := s.call(ctx, a, http.MethodPost, "/v1/purge", `{"tags": ["pricing"]}`)
	if err != nil {
		return err
	}
	s.step(`purge the tag "pricing" on A`, "%d in %s; the others learn of it within %s", r.status, ms(r.took), ms(purgeLag))
	return cmp.Or(
		expect("the purge's status", r.status, http.StatusOK),
		sleep(ctx, purgeLag),
		s.visit(ctx, b, pricing, "MISS", content),
		s.visit(ctx, c, pricing, "HIT", content),
		s.countRenders(pricing, before, 1),
	)
}

func (s *stage) idempotency(ctx context.Context) error {
	s.printf("   POST %s with Idempotency-Key: cart-7\n", orders)
	for i, try := range []struct{ body, want string }{
		{`{"books": 1}`, "201 order 1"},
		{`{"books": 1}`, "201 order 1, replayed"},
		{`{"books": 9}`, "422 Unprocessable Entity"},
	} {
		at := s.fleet[i]
		r, err := send(ctx, at.site, http.MethodPost, orders, try.body, "Idempotency-Key", "cart-7", "Content-Type", "application/json")
		if err != nil {
			return err
		}
		if strings.HasPrefix(r.header.Get("Content-Type"), "application/problem") {
			r.body = http.StatusText(r.status)
		}
		got := fmt.Sprintf("%d %s", r.status, r.body)
		if r.header.Get("Idempotent-Replayed") == "true" {
			got += ", replayed"
		}
		s.step(try.body+" on "+at.name, "%-24s  %7s", got, ms(r.took))
		if err := expect("the reply", got, try.want); err != nil {
			return err
		}
	}
	placed := s.site.orders.Load()
	s.step("orders placed at the origin", "%d", placed)
	return expect("orders placed", placed, 1)
}
