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

// A function is a program for the runtime interface emulator, and what it took.
type function struct {
	name    string
	command []string

	first, warm, memory samples
}

// TestColdStart has a new process serve a page that is already stored.
func TestColdStart(t *testing.T) {
	if os.Getenv("RIE") == "" {
		t.Fatal(`RIE does not name the runtime interface emulator: run "make bench"`)
	}
	dir := t.TempDir()
	run(t, exec.Command("make", "-C", "../..", "function-serve", "ARTIFACTS_DIR="+dir, "REGEN_CONFIG=", "LAMBDA_OS="+runtime.GOOS, "LAMBDA_ARCH="+runtime.GOARCH))
	node := strings.TrimSpace(run(t, exec.Command("node", "-p", "process.execPath")))
	ours := &function{name: "regen", command: []string{dir + "/bootstrap"}}
	theirs := &function{name: "Node.js", command: []string{node, peerScript(t, "serve")}}

	site := &origin{lifetime: time.Hour}
	origin := httptest.NewServer(site)
	t.Cleanup(origin.Close)
	aws := awstest.New(t)
	storePeerPage(t, aws)
	aws.Intercept(func(awstest.Call) awstest.Fault { return awstest.Delay(roundTrip) })
	env := append(aws.Env(), "AWS_LAMBDA_LOG_FORMAT=JSON", "REGEN_ORIGIN="+origin.URL, "REGEN_STORE_TIMEOUT=10s")

	// The first start stores the page, and puts the program in the file cache.
	for _, f := range []function{*ours, *theirs} {
		t.Run(f.name, func(t *testing.T) { f.measure(t, env) })
	}
	load := loadAverage()
	for range sized(15, 1) {
		for _, f := range []*function{ours, theirs} {
			t.Run(f.name, func(t *testing.T) { f.measure(t, env) })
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
	s.noteLoad(load)
	s.panels = []panel{{
		"Start on Lambda's emulator", "milliseconds to the first page",
		[]bar{{ours.name, ours.first.median()}, {theirs.name, theirs.first.median()}},
	}}
	s.report(t)
}

func storePeerPage(t *testing.T, aws *awstest.AWS) {
	const key = "peer/page"
	_, err := aws.S3.PutObject(t.Context(), &s3.PutObjectInput{Bucket: &aws.Bucket, Key: new(key), Body: strings.NewReader(smallText)})
	check(t, err)
	text := func(s string) types.AttributeValue { return &types.AttributeValueMemberS{Value: s} }
	_, err = aws.DynamoDB.PutItem(t.Context(), &dynamodb.PutItemInput{
		TableName: &aws.Table, Item: map[string]types.AttributeValue{"pk": text("/"), "sk": text("PEER"), "s3_key": text(key)},
	})
	check(t, err)
}

// measure runs f under a new emulator, which starts it at the first event.
func (f *function) measure(t *testing.T, env []string) {
	event, err := os.ReadFile("../../events/serve-function-url.json")
	check(t, err)
	address := freeAddress(t)
	cmd := exec.Command(os.Getenv("RIE"), slices.Concat(
		[]string{"--runtime-interface-emulator-address", address, "--runtime-api-address", freeAddress(t)}, f.command)...)
	cmd.Dir, cmd.Env = t.TempDir(), env
	emulator := startServer(t, "the emulator", address, cmd)

	f.first = append(f.first, invoke(t, emulator, event))
	var warm samples
	for range sized(50, 2) {
		warm = append(warm, invoke(t, emulator, event))
	}
	f.warm, f.memory = append(f.warm, warm.median()), append(f.memory, peakMemory(t, childOf(t, emulator.Pid)))
}

// invoke returns the milliseconds that a page took.
func invoke(t *testing.T, emulator server, event []byte) float64 {
	began := time.Now()
	resp, err := plainClient.Post(emulator.url+"/2015-03-31/functions/function/invocations", "application/json", bytes.NewReader(event))
	check(t, err)
	defer resp.Body.Close()
	out, err := io.ReadAll(resp.Body)
	took := time.Since(began)
	check(t, err)
	var page events.LambdaFunctionURLResponse
	if json.Unmarshal(out, &page) != nil || page.StatusCode != http.StatusOK || len(page.Body) != smallPage {
		t.Fatalf("the function answered %.300s", out)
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
