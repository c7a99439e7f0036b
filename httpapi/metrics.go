package httpapi

import (
	"bytes"
	"net/http"
	"sync"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/common/expfmt"

	"github.com/fpnode/fpnode/node"
)

const metricsPath = "/metrics"

// processMetrics is not Prometheus's default registry, which belongs to the program
// that embeds the peer.
var processMetrics = sync.OnceValue(func() prometheus.Gatherer {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return registry
})

func (a *api) metrics(x *exchange) error {
	stats, err := a.node.Stats()
	if err != nil {
		return err
	}
	own := prometheus.NewRegistry()
	own.MustRegister(&figures{stats: stats, info: a.node.Info(), peers: a.node.Peers()})
	families, err := prometheus.Gatherers{own, processMetrics()}.Gather()
	if err != nil {
		return err
	}
	var text bytes.Buffer
	for _, family := range families {
		if _, err := expfmt.MetricFamilyToText(&text, family); err != nil {
			return err
		}
	}
	return x.write(http.StatusOK, string(expfmt.NewFormat(expfmt.TypeTextPlain)), text.Bytes())
}

// figures is one peer at one moment. The peer counts in plain fields of its own, so
// metrics cost a message nothing beyond what node.Stats does.
type figures struct {
	stats node.Stats
	info  node.Info
	peers []node.Peer
}

// Describe implements prometheus.Collector. A registry that serves one scrape has no
// use for descriptions ahead of it.
func (*figures) Describe(chan<- *prometheus.Desc) {}

// Collect implements prometheus.Collector.
func (f *figures) Collect(metrics chan<- prometheus.Metric) {
	out, s := sink(metrics), &f.stats

	out.counter("deliveries_total", "Messages from this peer and its agents that took effect.", s.Deliveries)
	labelled(out, prometheus.CounterValue, "delivery_failures_total", "Messages from this peer and its agents that ended in an error.", "code", s.Failures)
	out.histogram("delivery_duration_seconds", "Time from a message's entering its outbox to its receipt.", s.Latency)
	out.histogram("delivery_hops", "Links that a delivered message crossed.", s.Hops)
	out.counter("resends_total", "Messages sent again for want of a receipt.", s.Resends)
	out.counter("probes_total", "Requests to a host for overdue receipts.", s.Probes)
	out.counter("forwards_total", "Messages passed on towards an agent that has moved.", s.Forwards)
	out.counter("duplicates_dropped_total", "Messages that reached an agent here again and were dropped.", s.Duplicates)
	out.counter("steps_total", "Messages, timers and notices that agents here handled.", s.Steps)
	out.gauge("dead_letters", "Dead letters that this peer keeps.", s.DeadLetters)

	labelled(out, prometheus.GaugeValue, "agents", "Agents that this peer hosts, asleep or not.", "protect", s.Agents)
	out.gauge("agents_short_of_replicas", "Agents here that lack a guard or witness, or cannot reach one.", s.Short)
	out.gauge("agents_failing", "Agents here with a step that has failed, and is being tried again.", s.Failing)
	out.gauge("agents_running", "Agents whose handler runs, or waits for its turn to.", s.Running)
	out.gauge("resident_names", "Names whose state is in memory.", s.Resident)
	out.gauge("abandoned_handlers", "Handlers that overran their time and have not returned.", s.Abandoned)
	labelled(out, prometheus.CounterValue, "moves_total", "Agents that moved to this peer or away from it.", "direction",
		map[string]uint64{"in": s.Arrivals, "out": s.Departures})
	out.counter("takeovers_total", "Protected agents that went on here after their host had failed.", s.Takeovers)
	out.counter("forks_total", "Copies of protected agents that were stopped here because another had won.", s.Forks)
	out.counter("repairs_total", "Dead peers that agents here replaced in their memory.", s.Repairs)

	labelled(out, prometheus.GaugeValue, "queued_messages", "Messages that wait on this peer.", "queue",
		map[string]int{"outbox": s.Outbox, "agent_outboxes": s.AgentOutboxes, "agent_inboxes": s.AgentInboxes, "held": s.Held})
	out.gauge("link_queued_bytes", "Estimated size of the frames that wait for links.", s.QueuedBytes)
	out.counter("link_sent_bytes_total", "Bytes written to links.", s.BytesSent)
	out.counter("link_sent_frames_total", "Frames written to links.", s.FramesSent)
	out.counter("link_dropped_frames_total", "Bundles of frames not written, because a link was down or full.", s.FramesDropped)

	out.counter("fsyncs_total", "Commits to the store, each of which is one sync of its log.", s.Commits)
	out.gauge("disk_free_bytes", "Space that is left on the store's volume.", int(s.DiskFreeBytes))
	out.gauge("disk_reserve_bytes", "Free space below which the peer takes no new data.", int(s.DiskReserveBytes))
	disk := map[node.DiskState]int{node.DiskOK: 0, node.DiskFull: 0, node.DiskStalled: 0}
	disk[s.Disk] = 1
	labelled(out, prometheus.GaugeValue, "disk", "1 for the state that this peer's disk is in.", "state", disk)
	out.histogram("fsync_duration_seconds", "Time from the start of a commit until it is known to be synced.", s.CommitTime)
	out.gauge("undecided_steps", "Steps whose changes this peer's place holds until they are decided.", s.Undecided)

	states := map[node.PeerState]int{node.Alive: 0, node.Suspect: 0, node.Left: 0}
	for _, p := range f.peers {
		states[p.State]++
	}
	labelled(out, prometheus.GaugeValue, "peers", "Members of the cluster as this peer sees them, itself included.", "state", states)
	settled := 0
	if s.Settled {
		settled = 1
	}
	out.gauge("settled", "1 once the registrars have taken in the last change of members.", settled)
	out.gauge("awaited_peers", "Peers that this one waits for after its start, before it serves.", len(s.Awaited))
	out.gauge("redundancy", "The cluster's N: the directory survives N-1 failed peers.", f.info.Redundancy)
	out <- prometheus.MustNewConstMetric(describe("info", "This peer's name and release.", "peer", "version"), prometheus.GaugeValue, 1, f.info.Name, f.info.Version)
}

type sink chan<- prometheus.Metric

func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("fpnode_"+name, help, labels, nil)
}

func (out sink) counter(name, help string, value uint64) {
	out <- prometheus.MustNewConstMetric(describe(name, help), prometheus.CounterValue, float64(value))
}

func (out sink) gauge(name, help string, value int) {
	out <- prometheus.MustNewConstMetric(describe(name, help), prometheus.GaugeValue, float64(value))
}

func (out sink) histogram(name, help string, h node.Histogram) {
	buckets := make(map[float64]uint64, len(h.Buckets))
	for _, b := range h.Buckets {
		buckets[b.AtMost] = b.Count
	}
	out <- prometheus.MustNewConstHistogram(describe(name, help), h.Count, h.Sum, buckets)
}

func labelled[K ~string, V int | uint64](out sink, kind prometheus.ValueType, name, help, label string, values map[K]V) {
	desc := describe(name, help, label)
	for key, value := range values {
		out <- prometheus.MustNewConstMetric(desc, kind, float64(value), string(key))
	}
}
