//go:build bench

package bench

import (
	"bufio"
	"context"
	"crypto/rand"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/ddbstore"
	"github.com/regen/regen/internal/awstest"
)

// A contender calls an idempotent function with each key in turn. It returns
// the milliseconds taken, and how many times the function ran.
type contender func(keys []string) (ms float64, runs int)

func startGuard(t *testing.T, aws *awstest.AWS) contender {
	store, err := ddbstore.New(ddbstore.Config{DynamoDB: aws.DynamoDB, Table: aws.Table, S3: aws.S3, Bucket: aws.Bucket})
	check(t, err)
	guard, err := idempotency.New(store)
	check(t, err)
	return func(keys []string) (ms float64, runs int) {
		began := time.Now()
		for _, key := range keys {
			_, err := idempotency.Do(t.Context(), guard, idempotency.Call{Key: key}, func(context.Context) (string, error) {
				runs++
				return "receipt for " + key, nil
			})
			check(t, err)
		}
		return milliseconds(time.Since(began)), runs
	}
}

func startPowertools(t *testing.T, aws *awstest.AWS) contender {
	cmd := exec.CommandContext(t.Context(), "node", "--no-warnings", peerScript(t, "idempotency"))
	cmd.Env, cmd.Stderr = append(aws.Env(), "PATH="+os.Getenv("PATH"), "AWS_LAMBDA_FUNCTION_NAME=peer"), os.Stderr
	in, err := cmd.StdinPipe()
	check(t, err)
	pipe, err := cmd.StdoutPipe()
	check(t, err)
	check(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() }) // the end of the test kills it
	out := bufio.NewReader(pipe)
	return func(keys []string) (ms float64, runs int) {
		_, err := fmt.Fprintln(in, strings.Join(keys, " "))
		check(t, err)
		_, err = fmt.Fscanln(out, &ms, &runs)
		check(t, err)
		return ms, runs
	}
}

// A trial is what a contender took for each first run, or each replay.
type trial struct{ ms, calls samples }

// TestIdempotency runs new keys and then replays them, with each library in turn.
func TestIdempotency(t *testing.T) {
	var s section
	s.table("", "regen's calls", "Powertools' calls", "target", "regen, ms", "Powertools, ms", "ratio", "target")
	for _, latency := range []time.Duration{0, roundTrip} {
		// Each has an emulator of its own, as a full table is a slower one.
		accounts := [2]*awstest.AWS{awstest.New(t), awstest.New(t)}
		contenders := [2]contender{startGuard(t, accounts[0]), startPowertools(t, accounts[1])}
		var trials [2][2]trial // by pass, then by contender

		warmUps := sized(6, 0)
		for round := range warmUps + sized(7, 1) {
			keys := make([]string, sized(50, 2))
			for i := range keys {
				keys[i] = rand.Text()
			}
			for pass, wantRuns := range []int{len(keys), 0} {
				for i, aws := range accounts {
					if aws.Reset(); latency > 0 && round >= warmUps {
						aws.Intercept(func(awstest.Call) awstest.Fault { return awstest.Delay(latency) })
					}
					ms, runs := contenders[i](keys)
					if runs != wantRuns {
						t.Fatalf("the function ran %d times, not %d", runs, wantRuns)
					}
					if tr, n := &trials[pass][i], float64(len(keys)); round >= warmUps {
						tr.ms, tr.calls = append(tr.ms, ms/n), append(tr.calls, float64(len(aws.Calls()))/n)
					}
				}
			}
		}

		for pass, name := range []string{"first run", "replay"} {
			ours, theirs := trials[pass][0], trials[pass][1]
			ratio := ours.ms.over(theirs.ms)
			s.row(fmt.Sprintf("%s, %s ms a call added", name, number(milliseconds(latency))),
				number(ours.calls.median()), number(theirs.calls.median()), atMost(ours.calls.median(), theirs.calls.median()),
				ours.ms.String(), theirs.ms.String(), ratio.String(), atMost(ratio.median(), 0.5))
		}
	}
	s.report(t)
}
