//go:build deploy

package deploy_test

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"go.yaml.in/yaml/v4"
)

func TestViewerFunction(t *testing.T) {
	var template struct {
		Parameters map[string]struct {
			Default string `yaml:"Default"`
		} `yaml:"Parameters"`
		Resources map[string]struct {
			Properties struct {
				Code string `yaml:"FunctionCode"`
			} `yaml:"Properties"`
		} `yaml:"Resources"`
	}
	if err := yaml.Unmarshal(must(os.ReadFile(filepath.Join(root, "template.yaml"))), &template); err != nil {
		t.Fatal(err)
	}
	code := strings.NewReplacer("${DeployId}", "v2", "${CdnIgnoredCookies}", template.Parameters["CdnIgnoredCookies"].Default).
		Replace(template.Resources["ViewerFunction"].Properties.Code)
	script := write(t, "viewer.js", code+"console.log(JSON.stringify(handler(JSON.parse(process.argv[2]))));")

	type fields map[string]map[string]string
	const shared, personal = "deploy:v2", "personal:request-1"
	for _, tt := range []struct{ uri, header, cookies, want string }{
		{"/", "accept", "", shared},
		{"/", "accept", "_ga _ga_X1 _gid", shared},
		{"/", "accept", "_gain", personal},
		{"/", "accept", "_ga __prerender_bypass", personal},
		{"/", "accept", "wordpress_logged_in_abc", personal},
		{"/", "authorization", "", personal},
		{"/", "regen-cdn-key", "session", personal},
		{"/", "regen-viewer-host", "", shared},
		{"/", "regen-viewer-ip", "", shared},
		{"/_next/static/a.js", "accept", "session", shared},
		{"/_next/static/a.js", "authorization", "", personal},
		{"/_next/data/a.json", "accept", "session", personal},
		{"/a/_astro/b", "accept", "session", personal},
	} {
		cookies := fields{}
		for name := range strings.FieldsSeq(tt.cookies) {
			cookies[name] = map[string]string{"value": "1"}
		}
		headers := fields{"host": {"value": "www.example.com"}, tt.header: {"value": shared}}
		event := fmt.Sprintf(`{"version": "1.0", "context": {"requestId": "request-1"}, "viewer": {"ip": "192.0.2.1"},
			"request": {"method": "GET", "uri": %q, "querystring": {}, "headers": %s, "cookies": %s}}`,
			tt.uri, must(json.Marshal(headers)), must(json.Marshal(cookies)))

		var got struct {
			URI              string
			Headers, Cookies fields
		}
		if err := json.Unmarshal([]byte(run(t, command(t, nil, "node", script, event))), &got); err != nil {
			t.Fatal(err)
		}
		if h := got.Headers; h["regen-cdn-key"]["value"] != tt.want || got.URI != tt.uri || len(got.Cookies) != len(cookies) ||
			h["regen-viewer-host"]["value"] != "www.example.com" || h["regen-viewer-ip"]["value"] != "192.0.2.1" {
			t.Errorf("%+v: got %+v", tt, got)
		}
	}
}
