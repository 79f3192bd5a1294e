// Package metrics serves the stats to Prometheus.
package metrics

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"

	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/schema"
	"github.com/prefetchfs/prefetchfs/prefetch"
)

// maxConnections keeps scrapers from taking the descriptors that files need.
const maxConnections = 16

// Serve answers at /metrics on address until the result is closed.
func Serve(ctx context.Context, address string, stats func() prefetch.Stats, log *slog.Logger) (io.Closer, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
	if err != nil {
		return nil, fmt.Errorf("metrics-addr: %w", err)
	}
	server := &http.Server{Handler: handler(stats), ReadTimeout: 10 * time.Second, WriteTimeout: 30 * time.Second}
	go func() { _ = server.Serve(netutil.LimitListener(listener, maxConnections)) }()
	log.Debug("serving metrics", "url", "http://"+listener.Addr().String()+"/metrics")
	return server, nil
}

func handler(stats func() prefetch.Stats) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector(stats), collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{}))
	mux.Handle("GET /{$}", http.RedirectHandler("/metrics", http.StatusFound))
	return mux
}

// collector turns one snapshot of the stats into metrics at each scrape.
type collector func() prefetch.Stats

// Describe promises nothing, since sections of the stats come and go.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	for _, field := range schema.Values(c()) {
		if field.Metric == "" {
			continue
		}
		desc := prometheus.NewDesc(field.Metric, field.Help, field.Labels, nil)
		metric, err := metricOf(desc, field)
		if err != nil {
			metric = prometheus.NewInvalidMetric(desc, err)
		}
		out <- metric
	}
}

func metricOf(desc *prometheus.Desc, field schema.Field) (prometheus.Metric, error) {
	if h := field.Histogram; h != nil {
		buckets := make(map[float64]uint64, len(h.Buckets))
		for _, bucket := range h.Buckets {
			buckets[bucket.UpTo] = uint64(bucket.Count)
		}
		return prometheus.NewConstHistogram(desc, uint64(h.Count), h.Sum, buckets, field.LabelValues...)
	}
	kind := prometheus.GaugeValue
	if field.Counter {
		kind = prometheus.CounterValue
	}
	return prometheus.NewConstMetric(desc, kind, field.Value, field.LabelValues...)
}
