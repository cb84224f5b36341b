//go:build bench

package bench

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-lambda-go/events"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/regen/regen/internal/awstest"
)

// peerScript returns the bundle of one of the programs in peers/.
func peerScript(t *testing.T, name string) string {
	t.Helper()
	script, err := filepath.Abs("peers/node_modules/.built/" + name + ".js")
	check(t, err)
	if _, err := os.Stat(script); err != nil {
		t.Fatalf(`%v: "make bench" builds the peers`, err)
	}
	return script
}

// buildServe builds the serve function as the stack does, but for this machine.
func buildServe(t *testing.T) string {
	dir := t.TempDir()
	run(t, exec.Command("make", "-C", "../..", "function-serve", "ARTIFACTS_DIR="+dir, "REGEN_CONFIG=", "LAMBDA_OS="+runtime.GOOS, "LAMBDA_ARCH="+runtime.GOARCH))
	return dir + "/bootstrap"
}

// functionEnv is the environment of a function of 128 MB, Lambda's smallest.
func functionEnv(t *testing.T, aws *awstest.AWS, site *origin) []string {
	origin := httptest.NewServer(site)
	t.Cleanup(origin.Close)
	return append(aws.Env(), "AWS_LAMBDA_FUNCTION_MEMORY_SIZE=128", "AWS_LAMBDA_LOG_FORMAT=JSON", "REGEN_ORIGIN="+origin.URL, "REGEN_STORE_TIMEOUT=10s")
}

// A function is a program for the runtime interface emulator, and what it took.
type function struct {
	name    string
	command []string

	first, warm, memory samples
}

// TestColdStart has a new process serve a page that is already stored.
func TestColdStart(t *testing.T) {
	node := strings.TrimSpace(run(t, exec.Command("node", "-p", "process.execPath")))
	ours := &function{name: "regen", command: []string{buildServe(t)}}
	theirs := &function{name: "Node.js", command: []string{node, peerScript(t, "serve")}}

	site, aws := &origin{lifetime: time.Hour}, awstest.New(t)
	storePeerPage(t, aws)
	aws.Intercept(func(awstest.Call) awstest.Fault { return awstest.Delay(roundTrip) })
	env := functionEnv(t, aws, site)

	// The first start stores the page, and puts the program in the file cache.
	for _, f := range []function{*ours, *theirs} {
		t.Run(f.name, func(t *testing.T) { f.measure(t, env) })
	}
	for round := range sized(15, 1) {
		for _, f := range []*function{ours, theirs} {
			// The emulator fails in a directory whose name has the # of a repeated subtest.
			t.Run(fmt.Sprint(f.name, " ", round), func(t *testing.T) { f.measure(t, env) })
		}
	}
	if n := site.renders.Load(); n != 1 || t.Failed() {
		t.Fatalf("a start failed, or was not a hit: %d renders", n)
	}

	var s section
	s.table("", ours.name, theirs.name, "ratio", "target")
	first, memory := ours.first.over(theirs.first), ours.memory.over(theirs.memory)
	s.row("ms from start to first page", ours.first.String(), theirs.first.String(), first.String(), atMost(first.median(), 1.0/5))
	s.row("ms for a later page", ours.warm.String(), theirs.warm.String(), ours.warm.over(theirs.warm).String(), "")
	s.row("peak memory, MiB", ours.memory.String(), theirs.memory.String(), memory.String(), atMost(memory.median(), 1.0/3))
	binary, err := os.Stat(ours.command[0])
	check(t, err)
	s.note("The serve function's binary has %s MiB.", number(float64(binary.Size())/(1<<20)))
	s.panels = []panel{
		{"Start on Lambda's emulator", "milliseconds to the first page; less is better", []bar{{ours.name, ours.first.median()}, {theirs.name, theirs.first.median()}}},
		{"Memory on Lambda's emulator", "MiB at the peak; less is better", []bar{{ours.name, ours.memory.median()}, {theirs.name, theirs.memory.median()}}},
	}
	s.report(t)
}

// TestSmallestFunction has a function of 128 MB render more pages than it can keep.
func TestSmallestFunction(t *testing.T) {
	pages := sized(600, 2)
	emulator := startEmulator(t, functionEnv(t, awstest.New(t), &origin{lifetime: time.Hour, size: largePage}), buildServe(t))
	for n := range pages {
		invoke(t, emulator, pagePath(n), largePage)
	}
	peak := peakMemory(t, childOf(t, emulator.Pid))
	var s section
	s.table("a function of 128 MB", "peak memory, MiB", "target")
	s.row(fmt.Sprintf("after rendering %d pages of 100 KB", pages), number(peak), atMost(peak, 128))
	s.report(t)
}

func storePeerPage(t *testing.T, aws *awstest.AWS) {
	const key = "peer/page"
	_, err := aws.S3.PutObject(t.Context(), &s3.PutObjectInput{Bucket: &aws.Bucket, Key: new(key), Body: strings.NewReader(filler[:smallPage])})
	check(t, err)
	text := func(s string) types.AttributeValue { return &types.AttributeValueMemberS{Value: s} }
	_, err = aws.DynamoDB.PutItem(t.Context(), &dynamodb.PutItemInput{
		TableName: &aws.Table, Item: map[string]types.AttributeValue{"pk": text("/"), "sk": text("PEER"), "s3_key": text(key)},
	})
	check(t, err)
}

// startEmulator starts the runtime interface emulator, which runs command at the first event.
func startEmulator(t *testing.T, env []string, command ...string) server {
	if os.Getenv("RIE") == "" {
		t.Fatal(`RIE does not name the runtime interface emulator: run "make bench"`)
	}
	address := freeAddress(t)
	cmd := exec.Command(os.Getenv("RIE"), slices.Concat(
		[]string{"--runtime-interface-emulator-address", address, "--runtime-api-address", freeAddress(t)}, command)...)
	cmd.Dir, cmd.Env = t.TempDir(), env
	return startServer(t, "the emulator", address, cmd)
}

// measure takes one sample of each kind, from a new process.
func (f *function) measure(t *testing.T, env []string) {
	emulator := startEmulator(t, env, f.command...)
	f.first = append(f.first, invoke(t, emulator, "/", smallPage))
	var warm samples
	for range sized(30, 2) {
		warm = append(warm, invoke(t, emulator, "/", smallPage))
	}
	f.warm, f.memory = append(f.warm, warm.median()), append(f.memory, peakMemory(t, childOf(t, emulator.Pid)))
}

// invoke asks for a page of a size, as a function URL would, and returns the milliseconds that it took.
func invoke(t *testing.T, emulator server, path string, size int) float64 {
	request := events.LambdaFunctionURLRequest{Version: "2.0", RawPath: path, Headers: map[string]string{"host": "www.example.com"}}
	request.RequestContext.HTTP.Method = http.MethodGet
	event, err := json.Marshal(request)
	check(t, err)
	began := time.Now()
	resp, err := plainClient.Post(emulator.url+"/2015-03-31/functions/function/invocations", "application/json", bytes.NewReader(event))
	check(t, err)
	defer resp.Body.Close()
	answer, err := io.ReadAll(resp.Body)
	took := time.Since(began)
	check(t, err)
	var page events.LambdaFunctionURLResponse
	if json.Unmarshal(answer, &page) != nil || page.StatusCode != http.StatusOK || len(page.Body) != size {
		t.Fatalf("the function answered %.300s", answer)
	}
	return milliseconds(took)
}

// childOf returns the id of a process's only child.
func childOf(t *testing.T, parent int) int {
	files, err := filepath.Glob("/proc/[0-9]*/status")
	check(t, err)
	for _, file := range files {
		if status, _ := os.ReadFile(file); bytes.Contains(status, fmt.Appendf(nil, "\nPPid:\t%d\n", parent)) {
			pid, err := strconv.Atoi(filepath.Base(filepath.Dir(file)))
			check(t, err)
			return pid
		}
	}
	t.Fatalf("process %d has no child", parent)
	return 0
}
