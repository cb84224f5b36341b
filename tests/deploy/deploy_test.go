//go:build deploy

// Package deploy_test checks what is shipped: the template, under the SAM CLI
// and deployed to MiniStack, and the module as others fetch it. Run it with
// "make test-deploy".
//
// MiniStack runs the functions as processes built for the host. What Lambda does
// with a role (logs, polling, a VPC), s3:ListBucket and the actions that invoke an
// origin are taken from AWS's documentation, as are the mocks of SigV4 and of
// invalidations. MiniStack differs from AWS in these ways:
//
//   - Its outputs are AWS's addresses; "regen --stack" finds the way by itself.
//   - It drops the table's TTL setting, which "regen doctor" reports.
//   - The functions log text rather than JSON.
//   - It stops polling the queue if WorkerConcurrency is set, and fails on a streamed
//     body that is not text, so "make deploy-local" turns both off.
//   - It has no redrive, and its CloudFront has no cache.
//
// LocalStack runs the functions in containers, so on Linux the origin must listen on
// more than loopback. Replies are buffered there, and CheckDeploys is off. No test
// deploys to it: outside CI, its CloudFormation engine has resolved the template with
// the resources stubbed, and its function URL code has read regen's replies.
//
// The folder events has samples for "sam local invoke", which has never been run. Pass
// the table, bucket, queue and endpoint with --env-vars:
//
//	sam local invoke ServeFunction --event events/serve-function-url.json --env-vars env.json \
//		--parameter-overrides CheckDeploys=false DeployId=local Settings=""
package deploy_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
	"time"
)

var root = must(filepath.Abs("../.."))

// offline keeps a tool from any account, from Docker, and from reporting to its maker.
var offline = []string{
	"AWS_ACCESS_KEY_ID=test", "AWS_SECRET_ACCESS_KEY=test", "AWS_REGION=us-east-1", "AWS_DEFAULT_REGION=us-east-1",
	"AWS_CONFIG_FILE=" + os.DevNull, "AWS_SHARED_CREDENTIALS_FILE=" + os.DevNull,
	"AWS_EC2_METADATA_DISABLED=true", "SAM_CLI_TELEMETRY=0", "DOCKER_HOST=unix://" + filepath.Join(root, "bin", "no-docker"),
}

// samCLI returns the path that the Makefile put in SAM.
func samCLI(t *testing.T) string {
	t.Helper()
	path := os.Getenv("SAM")
	if path == "" {
		t.Fatal(`SAM is not set: run "make test-deploy"`)
	}
	return path
}

// command returns a command that runs at the root of the checkout.
func command(t *testing.T, env []string, name string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(t.Context(), name, args...)
	cmd.Dir = root
	// SAM looks for a newer version of itself unless it has just done so.
	state := write(t, "metadata.json", fmt.Sprintf(`{"lastVersionCheck": %d.0}`, time.Now().Unix()))
	cmd.Env = slices.Concat(os.Environ(), offline, []string{"__SAM_CLI_APP_DIR=" + filepath.Dir(state)}, env)
	return cmd
}

func run(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %v\n%s", cmd, err, out)
	}
	return string(out)
}

func write(t *testing.T, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// must is for set-up that only a broken machine fails.
func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}
