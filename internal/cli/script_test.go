package cli_test

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/regen/regen/internal/cli"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"regen": func() { os.Exit(cli.Main()) }})
}

// TestScripts runs testdata/*.txtar. Each script has a site at $ORIGIN, and
// $CLOSED is a URL at which nothing answers.
func TestScripts(t *testing.T) {
	origin := httptest.NewServer(http.HandlerFunc(serveSite))
	t.Cleanup(origin.Close)
	closed := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }))
	t.Cleanup(closed.Close)

	testscript.Run(t, testscript.Params{
		Dir: "testdata",
		Setup: func(env *testscript.Env) error {
			env.Vars = append(env.Vars,
				"ORIGIN="+origin.URL, "CLOSED="+closed.URL, "HOME="+env.WorkDir,
				"REGEN_LISTEN=127.0.0.1:0", "REGEN_ADMIN_LISTEN=127.0.0.1:0", "REGEN_STORE_TIMEOUT=20s",
				"AWS_ENDPOINT_URL="+closed.URL, "AWS_REGION=us-east-1", "AWS_EC2_METADATA_DISABLED=true",
				"AWS_ACCESS_KEY_ID=test", "AWS_SECRET_ACCESS_KEY=test", "AWS_MAX_ATTEMPTS=1",
				"GORACE=atexit_sleep_ms=0")
			env.Values[serversKey{}] = new([]*running)
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"exits": exits, "up": up, "down": down, "http": request, "stack": fakeStack, "lines": lines,
			"shop": shop, "post": post, "remember": remember,
		},
	})
}

// remember NAME PATTERN sets a variable to the pattern's group in the last output.
func remember(ts *testscript.TestScript, _ bool, args []string) {
	found := regexp.MustCompile(args[1]).FindStringSubmatch(ts.ReadFile("stdout"))
	if found == nil {
		ts.Fatalf("the output has no %s", args[1])
	}
	ts.Setenv(args[0], found[1])
}

func serveSite(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "s-maxage=3600, stale-while-revalidate=600")
	switch r.URL.Path {
	case "/sitemap.xml":
		io.WriteString(w, `<sitemapindex><sitemap><loc>https://www.example.com/blog.xml</loc></sitemap></sitemapindex>`)
	case "/blog.xml":
		io.WriteString(w, `<urlset><url><loc>https://www.example.com/blog/a</loc></url><url><loc>https://www.example.com/blog/b</loc></url></urlset>`)
	case "/partial.xml":
		io.WriteString(w, `<sitemapindex><sitemap><loc>/misspelt</loc></sitemap><sitemap><loc>/blog.xml</loc></sitemap></sitemapindex>`)
	case "/empty.xml":
		io.WriteString(w, `<urlset/>`)
	case "/item":
		http.Redirect(w, r, "/item/", http.StatusPermanentRedirect)
	case "/negotiated":
		w.Header().Set("Vary", "Accept")
	case "/where":
		fmt.Fprintf(w, "%s://%s as %s\n", r.Header.Get("X-Forwarded-Proto"), r.Header.Get("X-Forwarded-Host"), r.Host)
	case "/named":
		w.Header().Set("Regen-Release", "from-origin")
	case "/app.js", "/lazy.js":
		w.Header().Set("Cache-Control", "max-age=31536000, immutable")
	case "/shop":
		w.Header().Set("X-Powered-By", "PHP")
		fmt.Fprintf(w, `<a href="http://%s/cart">Cart</a>`, r.Host)
	case "/private":
		w.Header().Set("Cache-Control", "private")
	case "/misspelt":
		w.WriteHeader(http.StatusNotFound)
	case "/broken":
		w.WriteHeader(http.StatusInternalServerError)
	default:
		w.Header().Set("Cache-Tag", "pages")
		io.WriteString(w, "page")
	}
}

func command(ts *testscript.TestScript, args []string) *exec.Cmd {
	cmd := exec.Command("regen", args...)
	cmd.Dir = ts.MkAbs(".")
	for name := range strings.FieldsSeq(`HOME GORACE GOCOVERDIR REGEN_LISTEN REGEN_ADMIN_LISTEN REGEN_STORE_TIMEOUT
		REGEN_ADMIN_TOKEN REGEN_PURGE_TOKEN AWS_ENDPOINT_URL AWS_REGION AWS_EC2_METADATA_DISABLED AWS_ACCESS_KEY_ID AWS_SECRET_ACCESS_KEY`) {
		cmd.Env = append(cmd.Env, name+"="+ts.Getenv(name))
	}
	return cmd
}

// exits CODE ARG... runs regen, which must fail with that code and one line.
func exits(ts *testscript.TestScript, _ bool, args []string) {
	err := ts.Exec("regen", args[1:]...)
	if got := fmt.Sprint(err); got != "exit status "+args[0] {
		ts.Fatalf("got %s, want exit status %s", got, args[0])
	}
	if lines := strings.Count(ts.ReadFile("stderr"), "\n"); lines != 1 {
		ts.Fatalf("%d lines on standard error, want 1", lines)
	}
}

// lines N FORMAT prints a line for each number below N.
func lines(ts *testscript.TestScript, _ bool, args []string) {
	n, err := strconv.Atoi(args[0])
	ts.Check(err)
	for i := range n {
		fmt.Fprintf(ts.Stdout(), args[1]+"\n", i)
	}
}

type serversKey struct{}

type running struct {
	cmd    *exec.Cmd
	output *bufio.Reader
}

var (
	announcement = regexp.MustCompile(`\b(site|control|aws|token)(?:":"| {2,})([^"\s]+)`)
	export       = regexp.MustCompile(`^ +export REGEN_(\w+)=(\S+)`)
)

// up ARG... starts "regen dev" or "regen serve". What it announces is on
// stdout, and in $SITE, $CONTROL, $AWS, $TOKEN, $API and $PURGE_TOKEN.
func up(ts *testscript.TestScript, _ bool, args []string) {
	cmd := command(ts, args)
	pipe, err := cmd.StdoutPipe()
	ts.Check(err)
	cmd.Stderr = cmd.Stdout
	ts.Check(cmd.Start())
	ts.Defer(func() { _, _ = cmd.Process.Kill(), cmd.Wait() })
	server := &running{cmd, bufio.NewReader(pipe)}
	servers := ts.Value(serversKey{}).(*[]*running)
	*servers = append(*servers, server)

	for ready, exporting := false, false; !ready; {
		line, err := server.output.ReadString('\n')
		io.WriteString(ts.Stdout(), line)
		ts.Check(err)
		for _, m := range announcement.FindAllStringSubmatch(line, -1) {
			ts.Setenv(strings.ToUpper(m[1]), m[2])
			ts.Setenv(strings.ToUpper(m[1])+"_ADDRESS", strings.TrimPrefix(m[2], "http://"))
			ts.Setenv(strings.ToUpper(m[1])+"_PORT", m[2][strings.LastIndex(m[2], ":")+1:])
		}
		if m := export.FindStringSubmatch(line); m != nil {
			ts.Setenv(m[1], m[2])
			exporting = true
		}
		ready = exporting && line == "\n" || strings.Contains(line, `"listening"`)
	}
}

// down stops the latest server, which must exit with 0. Its log is on stdout.
func down(ts *testscript.TestScript, _ bool, _ []string) {
	servers := ts.Value(serversKey{}).(*[]*running)
	last := len(*servers) - 1
	server := (*servers)[last]
	*servers = (*servers)[:last]
	ts.Check(server.cmd.Process.Signal(syscall.SIGTERM))
	io.Copy(ts.Stdout(), server.output)
	ts.Check(server.cmd.Wait())
}

// http METHOD URL [HEADER...] prints the status, X-Regen-Cache and the body.
func request(ts *testscript.TestScript, _ bool, args []string) {
	req, err := http.NewRequest(args[0], args[1], http.NoBody)
	ts.Check(err)
	for _, header := range args[2:] {
		name, value, _ := strings.Cut(header, ":")
		req.Header.Set(name, value)
	}
	resp, err := http.DefaultClient.Do(req)
	ts.Check(err)
	defer resp.Body.Close()
	fmt.Fprintln(ts.Stdout(), resp.StatusCode, resp.Header.Get("X-Regen-Cache"))
	io.Copy(ts.Stdout(), resp.Body)
}

// stack NAME [SECRET...] stands in for CloudFormation and Secrets Manager, with one stack
// whose outputs lead to the latest server. It refuses to show the secrets named. As Lambda, it
// has the limit and the unreserved instances in $INSTANCES; $RESERVED is the stack's ServeConcurrency.
func fakeStack(ts *testscript.TestScript, _ bool, args []string) {
	var outputs strings.Builder
	for key, value := range map[string]string{
		"SiteUrl": ts.Getenv("SITE") + "/", "ApiUrl": ts.Getenv("CONTROL") + "/", "AdminTokenSecretArn": "arn:admin",
		"PurgeTokenSecretArn": "arn:purge", "TableName": "regen", "BucketName": "regen", "QueueUrl": "regen",
	} {
		fmt.Fprintf(&outputs, "<member><OutputKey>%s</OutputKey><OutputValue>%s</OutputValue></member>", key, value)
	}
	instances := strings.Fields(ts.Getenv("INSTANCES"))
	parameters := "<Parameters><member><ParameterKey>ServeConcurrency</ParameterKey><ParameterValue>" + ts.Getenv("RESERVED") + "</ParameterValue></member></Parameters>"
	secrets := map[string]string{"arn:admin": ts.Getenv("TOKEN"), "arn:purge": ts.Getenv("PURGE_TOKEN")}
	for _, name := range args[1:] {
		delete(secrets, "arn:"+name)
	}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.Header.Get("X-Amz-Target") == "secretsmanager.GetSecretValue":
			var in struct{ SecretID string }
			if json.NewDecoder(r.Body).Decode(&in) != nil || secrets[in.SecretID] == "" {
				http.Error(w, `{"__type": "AccessDeniedException"}`, http.StatusBadRequest)
				return
			}
			fmt.Fprintf(w, `{"SecretString": %q}`, secrets[in.SecretID])
		case strings.Contains(r.URL.Path, "account-settings") && len(instances) == 2:
			fmt.Fprintf(w, `{"AccountLimit": {"ConcurrentExecutions": %s, "UnreservedConcurrentExecutions": %s}}`, instances[0], instances[1])
		case r.FormValue("StackName") == args[0]:
			fmt.Fprintf(w, `<DescribeStacksResponse><DescribeStacksResult><Stacks><member><Outputs>%s</Outputs>%s</member></Stacks></DescribeStacksResult></DescribeStacksResponse>`, &outputs, parameters)
		default:
			w.WriteHeader(http.StatusBadRequest)
			io.WriteString(w, `<ErrorResponse><Error><Code>ValidationError</Code><Message>Stack with id x does not exist</Message></Error></ErrorResponse>`)
		}
	}))
	ts.Defer(server.Close)
	ts.Setenv("AWS_ENDPOINT_URL", server.URL)
}
