//go:build sites

package sites

import (
	"path/filepath"
	"strings"
	"testing"
)

func TestDjango(t *testing.T) {
	t.Parallel()
	const password = "a password for a test"
	o, bin := copyExample(t, "django", "settings.py", "urls.py", "templates", "content", "regen.yaml"), tool(t, "DJANGO")
	env := []string{"PYTHONPATH=.", "DJANGO_SETTINGS_MODULE=settings", "SECRET_KEY=test", "DJANGO_SUPERUSER_PASSWORD=" + password}
	o.run(t, env, filepath.Join(bin, "django-admin"), "migrate")
	o.run(t, env, filepath.Join(bin, "django-admin"), "createsuperuser", "--no-input", "--username=Ada", "--email=ada@example.com")
	o.start(t, env, filepath.Join(bin, "gunicorn"), "--bind=127.0.0.1:0", "--no-control-socket", "django.core.wsgi:get_wsgi_application()")
	s := behindRegen(t, o, o.recipe())

	t.Run("pages are hits", func(t *testing.T) {
		get(t, s.Site).expect(t, "MISS", oldNews)
		get(t, s.Site).expect(t, "HIT", oldNews)
	})
	t.Run("doctor", func(t *testing.T) {
		expectHealthy(t, s, "Django")
		expectDiagnosis(t, behindRegen(t, o, o.recipe(), "REGEN_ORIGIN_HOST=origin"), map[string]string{"host": "origin_host"})
		expectDiagnosis(t, behindRegen(t, o, o.recipe(), "REGEN_PUBLIC_URL=https://shop.example.com"), map[string]string{"host": "ALLOWED_HOSTS"})
	})
	t.Run("no form's token is shared", func(t *testing.T) {
		seen := map[string]bool{}
		for range 3 {
			r := get(t, s.Site+"/comment")
			r.expectUnstored(t, "csrfmiddlewaretoken")
			cookie, _, _ := strings.Cut(r.Header.Get("Set-Cookie"), ";")
			if cookie == "" || seen[cookie] {
				t.Fatalf("a new visitor got the cookie %q", cookie)
			}
			seen[cookie] = true
		}
	})
	t.Run("comment", func(t *testing.T) {
		b := newBrowser(t, s.Site)
		b.open("/comment")
		b.fill("[name=text]", "First!")
		b.click("button")
		b.sees("Thank you.")
		b.sees("First!")

		s.purge(t, map[string]any{"paths": []string{"/"}})
		r := get(t, s.Site)
		r.expect(t, "MISS", "First!")
		r.expectNo(t, "Thank you.")
	})
	t.Run("login", func(t *testing.T) {
		b := newBrowser(t, s.Site)
		b.open("/login")
		b.fill("[name=username]", "Ada")
		b.fill("[name=password]", password)
		b.click("button")
		b.sees("Hello, Ada.")
		b.sees(oldNews)
		get(t, s.Site).expect(t, "HIT", "Hello, stranger.")
	})
}
