//go:build bench

package bench

import (
	"fmt"
	"runtime/debug"
	"slices"
	"strconv"
	"testing"
	"time"
)

// An item is a row of the bill.
type item string

const (
	callsItem         item = "DynamoDB, S3 and SQS calls"
	pollsItem         item = "idle SQS polls"
	storageItem       item = "storage"
	invocationsItem   item = "Lambda requests"
	durationItem      item = "Lambda duration"
	logsItem          item = "logs"
	metricsItem       item = "metrics"
	alarmsItem        item = "alarms"
	dashboardItem     item = "dashboard"
	secretsItem       item = "secrets and KMS"
	cloudFrontItem    item = "CloudFront requests and function"
	invalidationsItem item = "invalidations"
	transferItem      item = "transfer out"
	fargateItem       item = "Fargate"
	balancerItem      item = "load balancer"
	addressesItem     item = "IPv4 addresses"
)

var items = []item{
	callsItem, pollsItem, storageItem, invocationsItem, durationItem, logsItem, metricsItem, alarmsItem, dashboardItem,
	secretsItem, cloudFrontItem, invalidationsItem, transferItem, fargateItem, balancerItem, addressesItem,
}

// TestBill works out all that three sites would pay AWS in a month.
func TestBill(t *testing.T) {
	scenarios := []scenario{
		{name: "small site", requests: 300_000, purges: 300, workload: workload{
			pages: 500, instances: 2, cacheSize: 256 << 20, warmUp: 12 * time.Hour, measure: 48 * time.Hour,
		}},
		// CloudFront keeps the popular pages, so what it passes on is spread more evenly.
		{name: "behind CloudFront", requests: 100 * million, purges: 3000, cdnHits: 0.9, workload: workload{
			pages: 10_000, even: true, instances: 4, cacheSize: 256 << 20, warmUp: time.Hour, measure: time.Hour,
		}},
		{name: "containers", requests: 100 * million, purges: 3000, containers: true, workload: workload{
			pages: 10_000, instances: 2, cacheSize: 64 << 20, warmUp: 30 * time.Minute, measure: time.Hour,
		}},
	}
	bills := make([]statement, len(scenarios))
	t.Run("scenarios", func(t *testing.T) {
		for i, sc := range scenarios {
			sc.lifetime, sc.changes = time.Hour, 0.1
			if *quick {
				sc.pages, sc.warmUp, sc.measure = 100, 0, sc.measure/20
			}
			t.Run(sc.name, func(t *testing.T) {
				t.Parallel() // nothing here is timed
				bills[i] = sc.bill(t)
			})
		}
	})
	debug.FreeOSMemory() // now, and not during a test that is timed
	if slices.ContainsFunc(bills, func(b statement) bool { return b.items == nil }) {
		t.Skip("the page needs every scenario")
	}
	reportBills(t, scenarios, bills)
	fmt.Println(priceList())
}

// reportBills makes tables that have a column for each scenario.
func reportBills(t *testing.T, scenarios []scenario, bills []statement) {
	row := func(s *section, name string, cell func(scenario, statement) string) {
		cells := []string{name}
		for i, sc := range scenarios {
			cells = append(cells, cell(sc, bills[i]))
		}
		s.row(cells...)
	}
	table := func(heading string) *section {
		headings := []string{heading}
		for _, sc := range scenarios {
			headings = append(headings, sc.name)
		}
		var s section
		s.table(headings...)
		return &s
	}

	s := table("dollars a month")
	row(s, "**at list prices**", func(_ scenario, b statement) string { return "**" + money(b.total()) + "**" })
	row(s, "after the always-free allowances", func(_ scenario, b statement) string { return money(b.total().lessFree()) })
	row(s, "a request log adds", func(_ scenario, b statement) string { return money(b.requestLog) })
	s.reportAs(t, "TestBill totals")

	s = table("dollars a month")
	for _, name := range items {
		row(s, string(name), func(_ scenario, b statement) string { return money(b.items[name]) })
	}
	s.reportAs(t, "TestBill items")

	s = table("")
	row(s, "requests a month", func(sc scenario, _ statement) string { return number(sc.requests) })
	row(s, "of which reach regen", func(sc scenario, _ statement) string { return number(sc.served()) })
	row(s, "purges of one tag", func(sc scenario, _ statement) string { return number(sc.purges) })
	row(s, "pages", func(sc scenario, _ statement) string { return number(float64(sc.pages)) })
	row(s, "serving instances", func(sc scenario, _ statement) string { return strconv.Itoa(sc.instances) })
	row(s, "hours counted", func(sc scenario, _ statement) string { return number(sc.measure.Hours()) })
	row(s, "log bytes a request, counted", func(_ scenario, b statement) string { return number(b.logBytes) })
	row(s, "more with a request log", func(_ scenario, b statement) string { return number(b.loggedMore) })
	s.reportAs(t, "TestBill method")
}

// money rounds to cents, and leaves blank what a site does not use.
func money(c charges) string {
	if c == (charges{}) {
		return ""
	}
	return fmt.Sprintf("%.2f", c.dollars())
}
