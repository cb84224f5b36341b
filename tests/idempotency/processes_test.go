//go:build integration && unix

package idempotency

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/redis/go-redis/v9"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/ddbstore"
	"github.com/regen/regen/idempotency/redisstore"
	"github.com/regen/regen/idempotency/sqlitestore"
	"github.com/regen/regen/internal/awstest"
	"github.com/regen/regen/internal/emulator"
)

const (
	workerVariable = "IDEMPOTENCY_TEST_WORKER"
	lease          = 2 * time.Second
)

// TestMain lets the test binary stand in for a worker process.
func TestMain(m *testing.M) {
	if name := os.Getenv(workerVariable); name != "" {
		if err := work(context.Background(), name, os.Args[1:]); err != nil {
			fmt.Println("error:", err)
		}
		return
	}
	m.Run()
}

// work asks for a key's result once for each key on its standard input. If the
// work falls to it, it says so and holds the claim until it reads another line.
func work(ctx context.Context, name string, where []string) error {
	store, err := openStore(ctx, where)
	if err != nil {
		return err
	}
	guard, err := idempotency.New(store, idempotency.WithLease(lease), idempotency.WithWait(time.Minute))
	if err != nil {
		return err
	}
	fmt.Println("ready")
	for in := bufio.NewScanner(os.Stdin); in.Scan(); {
		key := in.Text()
		res, err := idempotency.Do(ctx, guard, idempotency.Call{Key: key}, func(ctx context.Context) (string, error) {
			err := stageWrites(ctx, key, where)
			fmt.Println("running")
			in.Scan()
			return name, err
		}, optionsFor(key)...)
		switch {
		case errors.Is(err, idempotency.ErrClaimLost):
			res.Value = "nothing"
		case errors.Is(err, idempotency.ErrOutcomeUnknown):
			res.Value = "no answer"
		case err != nil:
			return err
		}
		fmt.Println("got", res.Value)
	}
	return nil
}

func openStore(ctx context.Context, where []string) (idempotency.Store, error) {
	switch where[0] {
	case "sqlite":
		return sqlitestore.Open(ctx, where[1])
	case "redis":
		return redisstore.New(redis.NewClient(&redis.Options{Addr: where[1]}), ""), nil
	default:
		aws := emulator.Config(where[1])
		return ddbstore.New(ddbstore.Config{
			DynamoDB: dynamodb.NewFromConfig(aws), Table: where[2], S3: s3.NewFromConfig(aws), Bucket: where[3],
		})
	}
}

// A fleet is three worker processes, a, b and c, on one store.
type fleet struct {
	*testing.T
	where     []string // the store
	processes map[string]*os.Process
	inputs    map[string]io.Writer
	lines     chan string // "name: line"
}

func onEachStore(t *testing.T, test func(*fleet)) {
	t.Parallel()
	for name, create := range map[string]func(*testing.T) []string{
		"sqlite": func(t *testing.T) []string { return []string{filepath.Join(t.TempDir(), "shared.db")} },
		"redis": func(t *testing.T) []string {
			client, _ := startRedis(t)
			return []string{client.Options().Addr}
		},
		"dynamodb": func(t *testing.T) []string {
			aws := awstest.New(t)
			return []string{aws.Endpoint, aws.Table, aws.Bucket}
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(newFleet(t, append([]string{name}, create(t)...)))
		})
	}
}

func newFleet(t *testing.T, where []string) *fleet {
	f := &fleet{t, where, map[string]*os.Process{}, map[string]io.Writer{}, make(chan string, 100)}
	for _, worker := range []string{"a", "b", "c"} {
		f.start(worker)
	}
	f.expect("a: ready", "b: ready", "c: ready")
	return f
}

func (f *fleet) start(name string) {
	self, err := os.Executable()
	must(f.T, err)
	cmd := exec.CommandContext(f.Context(), self, f.where...)
	cmd.Env, cmd.Stderr = []string{workerVariable + "=" + name, "AWS_EC2_METADATA_DISABLED=true"}, os.Stderr
	f.inputs[name], err = cmd.StdinPipe()
	must(f.T, err)
	out, err := cmd.StdoutPipe()
	must(f.T, err)
	must(f.T, cmd.Start())
	f.processes[name] = cmd.Process
	f.Cleanup(func() { _ = cmd.Wait() }) // the end of the test's context has killed it
	go func() {
		for lines := bufio.NewScanner(out); lines.Scan(); {
			f.lines <- name + ": " + lines.Text()
		}
	}()
}

func (f *fleet) tell(line string, names ...string) {
	for _, name := range names {
		_, err := fmt.Fprintln(f.inputs[name], line)
		must(f.T, err)
	}
}

func (f *fleet) signal(signal os.Signal, names ...string) {
	for _, name := range names {
		must(f.T, f.processes[name].Signal(signal))
	}
}

func (f *fleet) next() string {
	f.Helper()
	select {
	case line := <-f.lines:
		return line
	case <-time.After(time.Minute):
		f.Fatal("no worker has anything to say")
		return ""
	}
}

// expect checks the next lines, in any order.
func (f *fleet) expect(want ...string) {
	f.Helper()
	for len(want) > 0 {
		line := f.next()
		i := slices.Index(want, line)
		if i < 0 {
			f.Fatalf("got %q, want one of %q", line, want)
		}
		want = slices.Delete(want, i, i+1)
	}
}

// runner returns the name of the worker that starts the work next.
func (f *fleet) runner() string {
	f.Helper()
	name, ok := strings.CutSuffix(f.next(), ": running")
	if !ok {
		f.Fatalf("got %q, want the work to start", name)
	}
	return name
}

func TestThreeProcessesRunTheWorkOnce(t *testing.T) {
	onEachStore(t, func(f *fleet) {
		for round := range 20 {
			f.tell(fmt.Sprint("key-", round), "a", "b", "c")
			winner := f.runner()
			if round == 0 {
				time.Sleep(lease + lease/2) // only the heartbeat holds the others off now
			}
			f.tell("finish", winner)
			f.expect("a: got "+winner, "b: got "+winner, "c: got "+winner)
		}
	})
}

func TestKilledProcessIsTakenOver(t *testing.T) {
	onEachStore(t, func(f *fleet) {
		f.tell("key", "a")
		f.expect("a: running")
		f.tell("key", "b", "c")
		must(f.T, f.processes["a"].Kill())

		successor := f.runner()
		f.tell("finish", successor)
		f.expect("b: got "+successor, "c: got "+successor)
	})
}

func TestPausedProcessIsFencedOut(t *testing.T) {
	onEachStore(t, func(f *fleet) {
		f.tell("key", "a")
		f.expect("a: running")
		f.signal(syscall.SIGSTOP, "a")
		f.tell("key", "b")
		f.expect("b: running")

		f.signal(syscall.SIGCONT, "a")
		f.tell("finish", "a")
		f.expect("a: got nothing")
		f.tell("finish", "b")
		f.tell("key", "a", "c")
		f.expect("a: got b", "b: got b", "c: got b")
	})
}
