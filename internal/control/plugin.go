package control

import (
	"context"
	"net/http"
	"strconv"
	"strings"

	"github.com/regen/regen/internal/purgeproto"
)

// pluginRoute returns the handler of a request that a CMS's plugin means for Varnish
// or Fastly, and its name in the log. Their paths hold URLs and tags, which a
// ServeMux would redirect for having "//".
func (a *api) pluginRoute(r *http.Request) (route string, _ http.Handler) {
	if purgeproto.IsVarnish(r) {
		return r.Method, a.serveTrigger(a.pluginPurge(purgeproto.Varnish))
	}
	if strings.HasPrefix(r.URL.Path, "/purge/") {
		return "/purge/{url}", a.post(a.pluginPurge(purgeproto.FastlyURL))
	}
	service, ok := strings.CutPrefix(r.URL.Path, "/service/")
	id, action, _ := strings.Cut(service, "/")
	switch key, byKey := strings.CutPrefix(action, "purge/"); {
	case !ok || id == "":
	case action == "": // Fastly's WordPress plugin purges only once this has answered
		return "/service/{id}", a.get(func(*http.Request) (reply, error) { return fastlyService(id), nil })
	case action == "purge":
		return "/service/{id}/purge", a.post(a.purgeKeys)
	case action == "purge_all":
		return "/service/{id}/purge_all", a.post(a.pluginPurge(purgeproto.FastlyAll))
	case byKey:
		return "/service/{id}/purge/{key}", a.post(a.pluginPurge(func(r *http.Request) (purgeproto.Request, error) {
			return purgeproto.FastlyKey(r, key), nil
		}))
	}
	return "", nil
}

func fastlyService(id string) reply {
	return reply{http.StatusOK, map[string]string{"id": id, "name": "regen"}}
}

// pluginPurge answers as Fastly does. Varnish's senders read only the status.
func (a *api) pluginPurge(read func(*http.Request) (purgeproto.Request, error)) trigger {
	return func(r *http.Request, _ *subject) (reply, error) {
		req, err := read(r)
		if err != nil {
			return reply{}, invalid("%v", err)
		}
		id, err := a.purgeFor(r, req)
		return ok(map[string]string{"status": "ok", "id": id}, err)
	}
}

// purgeKeys answers with the purge's id under each of its tags.
func (a *api) purgeKeys(r *http.Request, _ *subject) (reply, error) {
	body, err := readBody(r)
	if err != nil {
		return reply{}, err
	}
	req, err := purgeproto.FastlyKeys(r, body)
	if err != nil {
		return reply{}, invalid("%v", err)
	}
	id, err := a.purgeFor(r, req)
	ids := map[string]string{}
	for _, tag := range req.Tags() {
		ids[tag] = id
	}
	return ok(ids, err)
}

// purgeFor makes a plugin's purge, and returns its number in the ledger: the last, if it is for several hosts.
func (a *api) purgeFor(r *http.Request, req purgeproto.Request) (id string, _ error) {
	purges, err := req.Purges(a.Hosts)
	if err != nil {
		return "", invalid("%v", err)
	}
	ctx := context.WithoutCancel(r.Context()) // some senders wait a second, and never send again
	for _, p := range purges {
		result, err := a.Coordinator.Purge(ctx, p)
		if err != nil {
			return "", err
		}
		id = strconv.FormatInt(result.Number, 10)
	}
	return id, nil
}
