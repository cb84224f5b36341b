package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// A devServer is the note that a running "regen dev" leaves in the user's cache
// directory, so that the operating commands need neither its address nor its token.
type devServer struct {
	API   string `json:"api"`
	Token string `json:"token"`
	Dir   string `json:"dir"` // where it was started
}

func devServerDir() (string, error) {
	cache, err := os.UserCacheDir()
	return filepath.Join(cache, "regen", "dev"), err
}

// announce writes the note, for this user's eyes only.
func (d devServer) announce() (remove func(), err error) {
	dir, err := devServerDir()
	if err != nil {
		return nil, err
	}
	d.Dir, _ = os.Getwd() // without it, the note only loses ties
	note, err := json.Marshal(d)
	if err != nil {
		return nil, err
	}
	// Named for the port, it replaces the note of a predecessor that was killed.
	file := filepath.Join(dir, d.API[strings.LastIndex(d.API, ":")+1:]+".json")
	if err := errors.Join(os.MkdirAll(dir, 0o700), os.WriteFile(file, note, 0o600)); err != nil {
		return nil, err
	}
	return func() { _ = os.Remove(file) }, nil
}

func (d devServer) listening(ctx context.Context) bool {
	conn, err := (&net.Dialer{Timeout: time.Second}).DialContext(ctx, "tcp", strings.TrimPrefix(d.API, "http://"))
	return err == nil && conn.Close() == nil
}

// findDevServer returns the running server that has the given address and
// token, either of which may be unknown, or else the zero devServer. Of several,
// it takes the one that was started in the working directory.
func findDevServer(ctx context.Context, api, token string) (devServer, error) {
	api = strings.Replace(api, "//localhost:", "//127.0.0.1:", 1)
	found := slices.DeleteFunc(readDevServers(), func(d devServer) bool {
		return api != "" && d.API != api || token != "" && d.Token != token || !d.listening(ctx)
	})
	wd, _ := os.Getwd()
	if here := slices.DeleteFunc(slices.Clone(found), func(d devServer) bool { return d.Dir != wd }); len(here) > 0 {
		found = here
	}
	switch len(found) {
	case 0:
		return devServer{}, nil
	case 1:
		return found[0], nil
	}
	var choices []string
	for _, d := range found {
		choices = append(choices, fmt.Sprintf("--api %s (in %s)", d.API, d.Dir))
	}
	return devServer{}, usagef(`"regen dev" is running more than once: pass %s`, strings.Join(choices, " or "))
}

// readDevServers returns the notes that can be read.
func readDevServers() (servers []devServer) {
	dir, err := devServerDir()
	if err != nil {
		return nil
	}
	files, _ := os.ReadDir(dir)
	for _, file := range files {
		var d devServer
		if note, err := os.ReadFile(filepath.Join(dir, file.Name())); err == nil && json.Unmarshal(note, &d) == nil {
			servers = append(servers, d)
		}
	}
	return servers
}
