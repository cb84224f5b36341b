// Package dashboard tests the dashboard in headless Chromium, against the real
// control API and coordinator. The tests are behind the build tag sites.
//
// With -screenshots DIR they save pictures of each view, and with -update they
// write docs/dashboard.png:
//
//	go test -tags sites ./tests/dashboard -update
package dashboard
