package server

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/regen/regen/isr"
)

// metrics counts one instance's events for Prometheus.
type metrics struct {
	handler http.Handler

	events     map[isr.EventKind]prometheus.Counter // made at the start, so a hit looks up no label
	saved      prometheus.Counter
	renderTime prometheus.Histogram
}

func newMetrics() *metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	factory := promauto.With(registry)
	counter := func(name, help string) prometheus.Counter {
		return factory.NewCounter(prometheus.CounterOpts{Name: name, Help: help})
	}
	requests := factory.NewCounterVec(prometheus.CounterOpts{
		Name: "regen_requests_total", Help: "Visitors' requests, by X-Regen-Cache.",
	}, []string{"cache"})

	return &metrics{
		handler: promhttp.HandlerFor(registry, promhttp.HandlerOpts{}),
		events: map[isr.EventKind]prometheus.Counter{
			isr.EventHit:           requests.WithLabelValues("hit"),
			isr.EventStale:         requests.WithLabelValues("stale"),
			isr.EventMiss:          requests.WithLabelValues("miss"),
			isr.EventBypass:        requests.WithLabelValues("bypass"),
			isr.EventRender:        counter("regen_renders_total", "Renders that the origin answered."),
			isr.EventRenderFailure: counter("regen_render_failures_total", "Renders that failed."),
			isr.EventStoreError:    counter("regen_store_errors_total", "Failed calls to DynamoDB, S3 and SQS."),
			isr.EventPurge:         counter("regen_purges_total", "Purges made by this instance."),
		},
		saved: counter("regen_origin_saved_seconds_total", "Time that the origin would have taken over hits and stale pages."),
		renderTime: factory.NewHistogram(prometheus.HistogramOpts{
			Name: "regen_render_duration_seconds", Help: "Time that the origin took over a render.",
			Buckets: prometheus.ExponentialBuckets(0.01, 2, 13),
		}),
	}
}

func (m *metrics) observe(e isr.Event) {
	if counter, ok := m.events[e.Kind]; ok {
		counter.Inc()
	}
	switch e.Kind {
	case isr.EventHit, isr.EventStale:
		m.saved.Add(max(e.OriginTime, 0).Seconds())
	case isr.EventRender:
		m.renderTime.Observe(e.OriginTime.Seconds())
	}
}
