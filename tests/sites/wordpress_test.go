//go:build sites

package sites

import (
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/network"

	"github.com/regen/regen/tests/internal/proc"
)

const wordPressPassword = "a password for a test"

// startMariaDB starts an empty database server, and returns its socket.
func startMariaDB(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	flags := []string{"--no-defaults", "--datadir=" + filepath.Join(dir, "data"), "--tmpdir=" + dir, "--innodb-log-file-size=8M"}
	if os.Geteuid() == 0 {
		flags = append(flags, "--user=root")
	}
	origin{dir: dir}.run(t, nil, "mariadb-install-db", append(flags, "--auth-root-authentication-method=normal", "--skip-test-db", "--skip-name-resolve")...)
	socket := filepath.Join(dir, "socket")
	proc.Start(t, exec.Command("/usr/sbin/mariadbd", append(flags, "--skip-networking", "--socket="+socket)...)).Await(t, "ready for connections")
	return socket
}

// startWordPress installs Debian's WordPress behind regen, with the example's settings.
// It also returns the variable that names its database.
func startWordPress(t *testing.T) (s site, database string) {
	t.Helper()
	o := copyExample(t, "wordpress", "regen.yaml", "regen.php")
	// Some of the package's files are links into its neighbours.
	o.run(t, nil, "cp", "-R", tool(t, "WORDPRESS")+"/.", ".")
	o.run(t, nil, "cp", "regen.php", "wordpress")
	fixtures, err := filepath.Abs("testdata/wordpress")
	check(t, err)
	o.run(t, nil, "cp", "-R", fixtures, ".")

	// The browser follows WordPress's links, so its public address is regen's own.
	// purge_lag is the default: a commenter comes back sooner than that.
	port, public := unusedPort(t), "127.0.0.1:"+unusedPort(t)
	o.url = "http://127.0.0.1:" + port
	s = behindRegen(t, o, o.recipe(), "REGEN_LISTEN="+public, "REGEN_PUBLIC_URL=http://"+public, "REGEN_PURGE_LAG=1s")
	database = "DB_SOCKET=" + startMariaDB(t)
	env := []string{database, "WP_HOME=" + s.Site}
	o.run(t, env, "php", "wordpress/install.php", "Ada", wordPressPassword)
	o.start(t, env, "php", "-d", "opcache.enable_cli=1", "-S", "127.0.0.1:"+port, "-t", "wordpress")
	return s, database
}

func TestWordPress(t *testing.T) {
	t.Parallel()
	const post = "/hello-world/"
	s, database := startWordPress(t)

	// comment leaves one on the stored post, and sees it there.
	comment := func(t *testing.T, name, text string, takeCookies bool) *browser {
		t.Helper()
		s.awaitHit(t, post, "Hello world!")
		b := newBrowser(t, s.Site)
		b.open(post)
		b.fill("#comment", text)
		b.fill("#author", name)
		b.fill("#email", strings.ToLower(name)+"@example.com")
		if takeCookies {
			b.click("#wp-comment-cookies-consent")
		}
		b.click("#submit")
		b.await(`location.hash.startsWith("#comment-")`)
		b.shows(text)
		return b
	}
	// unseen checks that a stranger gets the text neither from a render nor from the store.
	unseen := func(t *testing.T, text string) {
		t.Helper()
		s.purge(t, map[string]any{"paths": []string{post}})
		for _, cache := range []string{"MISS", "HIT"} {
			r := get(t, s.Site+post)
			r.expect(t, cache, "Hello world!")
			r.expectNo(t, text)
		}
	}

	t.Run("pages are hits", func(t *testing.T) {
		for path, text := range map[string]string{
			"/": "Hello world!", post: "An old comment.", "/?s=hello": "Hello world!", "/feed/": "<rss",
			"/wp-includes/css/dashicons.min.css": "dashicons",
		} {
			get(t, s.Site+path).expect(t, "MISS", text)
			get(t, s.Site+path).expect(t, "HIT", text)
		}
	})
	t.Run("doctor, with the recipe's own address", func(t *testing.T) {
		o := s.origin
		o.start(t, []string{database, "WP_HOME=https://www.example.com"}, "php", "-S", "127.0.0.1:0", "-t", "wordpress")
		expectHealthy(t, behindRegen(t, o, o.recipe()), "WordPress")
		expectDiagnosis(t, behindRegen(t, o, o.recipe(), "REGEN_ORIGIN_HOST=origin"), map[string]string{"host": "origin_host"})
	})
	t.Run("an approved comment, without cookies", func(t *testing.T) {
		comment(t, "Grace", "Good to be back.", false)
		s.awaitHit(t, post, "Good to be back.")
	})
	t.Run("a held comment, without cookies", func(t *testing.T) {
		const text = "Is anyone there?"
		b := comment(t, "Bob", text, false)
		previews := b.requests(func(e exchange) bool {
			return e.kind == network.ResourceTypeDocument && e.url.Query().Has("moderation-hash")
		})
		if len(previews) != 1 {
			t.Fatalf("WordPress sent the author to %d previews", len(previews))
		}
		// WordPress withdraws the preview after ten minutes, so no copy may outlast that.
		get(t, previews[0].url.String()).expectUnstored(t, text)
		get(t, s.Site+post+"?unapproved="+previews[0].url.Query().Get("unapproved")).expectNo(t, text)
		get(t, s.Site+post).expectNo(t, text)
		unseen(t, text)
	})
	t.Run("a held comment, with cookies", func(t *testing.T) {
		const text = "Remember me."
		b := comment(t, "Carol", text, true)
		unseen(t, text)
		unseen(t, "carol@example.com")
		b.open(post)
		b.shows(text)
	})
	t.Run("a commenter's page is not for a CDN either", func(t *testing.T) {
		r := get(t, s.Site+post, "comment_author_x=Carol")
		r.expect(t, "BYPASS", "Hello world!")
		if cdn := r.Header.Get("CDN-Cache-Control"); strings.Contains(cdn, "max-age") || !strings.HasPrefix(r.Header.Get("Cache-Control"), "private") {
			t.Errorf("Cache-Control is %q, and CDN-Cache-Control %q", r.Header.Get("Cache-Control"), cdn)
		}
	})
	t.Run("login", func(t *testing.T) {
		b := newBrowser(t, s.Site)
		b.open("/wp-login.php?redirect_to=/wp-admin/edit.php")
		b.fill("#user_login", "Ada")
		b.fill("#user_pass", wordPressPassword)
		b.click("#wp-submit")
		b.await(`location.pathname === "/wp-admin/edit.php"`)
		b.shows("Howdy, Ada")
		b.open(post)
		b.shows("Howdy, Ada")
		unseen(t, "Howdy")
		if r := get(t, s.Site+"/wp-admin/edit.php"); r.StatusCode != http.StatusFound {
			t.Errorf("a stranger's visit to the list of posts is a %d %s", r.StatusCode, r.cache)
		}
	})
}
