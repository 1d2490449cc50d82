// Package metrics serves an array's status to Prometheus.
package metrics

import (
	"errors"
	"log/slog"
	"net"
	"net/http"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/text"
	"github.com/ecfs/ecfs/rebuild"
)

// Anyone who reaches the port may connect, and must not use up the daemon's files.
const connectionsMax = 32

// Serve answers GET /metrics on the listener until the server is closed.
func Serve(listener net.Listener, status func() (rebuild.Status, error), log *slog.Logger) *http.Server {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector(status), collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4}))
	server := &http.Server{
		Handler: mux, ReadTimeout: 10 * time.Second, WriteTimeout: 30 * time.Second, MaxHeaderBytes: 16 << 10,
		ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelWarn),
	}
	go func() {
		if err := server.Serve(netutil.LimitListener(listener, connectionsMax)); !errors.Is(err, http.ErrServerClosed) && !errors.Is(err, net.ErrClosed) {
			log.Error("the metrics are no longer served", "error", err)
		}
	}()
	return server
}

type collector func() (rebuild.Status, error)

// Describe names nothing, which leaves the collector free to follow the array's disks and jobs.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	status, err := c()
	if err != nil {
		out <- prometheus.NewInvalidMetric(prometheus.NewInvalidDesc(err), err)
		return
	}
	array := series{out: out}.with("uuid", status.UUID).with("name", status.Name)
	collectArray(array, status)
	for _, disk := range status.Disks {
		collectDisk(array.with("disk", strconv.Itoa(disk.ID)).with("path", disk.Path), disk)
	}
	for _, job := range status.Jobs {
		s := array.with("id", strconv.FormatUint(job.ID, 10)).with("kind", string(job.Kind))
		s.gauge("job_done_bytes", "Bytes that a job has dealt with.", float64(job.DoneBytes))
		s.gauge("job_size_bytes", "Bytes that a job has to deal with in all.", float64(job.TotalBytes))
		s.gauge("job_paused", "Whether a job is paused.", flag(job.State == "paused"))
	}
}

func collectArray(s series, status rebuild.Status) {
	s.gauge("losses_survivable", "Further disks that may be lost with no loss of data.", float64(status.Survives))
	if status.DomainsSurvivable != nil {
		s.gauge("domain_losses_survivable", "Further failure domains that may be lost with no loss of data.", float64(*status.DomainsSurvivable))
	}
	for _, state := range []rebuild.State{rebuild.Healthy, rebuild.Degraded, rebuild.Damaged} {
		s.with("state", string(state)).gauge("state", "Whether the array is in this state.", flag(state == status.State))
	}
	s.gauge("read_only", "Whether the array refuses writes.", flag(status.ReadOnly))
	s.gauge("damaged_files", "Files that cannot be read in full.", float64(status.DamagedFileCount))
	s.gauge("size_bytes", "File bytes that the array can hold under its default profile.", float64(status.Space.Total))
	s.gauge("used_bytes", "File bytes in use.", float64(status.Space.Used))
	s.gauge("available_bytes", "File bytes that would still fit.", float64(status.Space.Available))
	for _, stored := range status.Stored {
		s.with("code", stored.Code).gauge("stored_bytes", "File bytes stored under a code.", float64(stored.Bytes))
	}
	if !status.LastScrub.IsZero() {
		s.gauge("last_scrub_timestamp_seconds", "When the last scrub finished.", float64(status.LastScrub.Unix()))
	}
}

func collectDisk(s series, disk rebuild.Disk) {
	for _, state := range []string{"online", "offline", "missing", "failed", "stale"} {
		s.with("state", state).gauge("disk_state", "Whether a disk is in this state.", flag(state == disk.State))
	}
	s.gauge("disk_size_bytes", "A disk's size.", float64(disk.Size))
	s.gauge("disk_used_bytes", "Bytes allocated on a disk.", float64(disk.Used))
	s.gauge("disk_behind_bytes", "Bytes that a disk missed and has yet to get.", float64(disk.Behind))
	s.gauge("disk_high_risk", "Whether a disk is thought likely to fail.", flag(disk.Risk == "high"))
	s.gauge("disk_latency_seconds", "A disk's recent time to answer.", disk.LatencySeconds)
	s.counter("disk_read_bytes_total", "Bytes read from a disk since the mount.", disk.ReadBytes)
	s.counter("disk_written_bytes_total", "Bytes written to a disk since the mount.", disk.WrittenBytes)
	s.counter("disk_reads_total", "Reads of a disk since the mount.", disk.Reads)
	s.counter("disk_writes_total", "Writes to a disk since the mount.", disk.Writes)
	for kind, count := range map[string]uint64{"read": disk.ReadErrors, "write": disk.WriteErrors, "checksum": disk.ChecksumErrors} {
		s.with("kind", kind).counter("disk_errors_total", "Errors of a disk since it joined the array.", count)
	}
}

// series emits metrics that share labels.
type series struct {
	out           chan<- prometheus.Metric
	names, values []string
}

func (s series) with(name, value string) series {
	s.names = append(s.names[:len(s.names):len(s.names)], name)
	s.values = append(s.values[:len(s.values):len(s.values)], text.Valid(value))
	return s
}

func (s series) gauge(name, help string, value float64) {
	s.emit(name, help, prometheus.GaugeValue, value)
}

func (s series) counter(name, help string, value uint64) {
	s.emit(name, help, prometheus.CounterValue, float64(value))
}

func (s series) emit(name, help string, kind prometheus.ValueType, value float64) {
	description := prometheus.NewDesc("ecfs_"+name, help, s.names, nil)
	metric, err := prometheus.NewConstMetric(description, kind, value, s.values...)
	if err != nil {
		metric = prometheus.NewInvalidMetric(description, err)
	}
	s.out <- metric
}

func flag(set bool) float64 {
	if set {
		return 1
	}
	return 0
}
