package rebuild

import (
	"maps"
	"slices"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
	"github.com/ecfs/ecfs/rebuild/internal/tolerance"
	"github.com/ecfs/ecfs/stripe"
)

// The statusReporter puts the status together from what the other parts know.
type statusReporter struct {
	*stores.Stores
	settings      *settingsStore
	grace         *gracePeriod
	jobs          *jobQueue
	risks         *riskAssessor
	recovery      *recoveryLimits
	switcher      *switcher
	scrubber      *scrubber
	surveyor      *surveyor
	defragments   *defragmentSchedule
	readOnlyAsked bool // by the mount's options
}

func newStatusReporter(v *Volume) *statusReporter {
	return &statusReporter{
		Stores: v.stores, settings: v.settings, grace: v.grace, jobs: v.jobs,
		risks: v.risks, recovery: v.recovery, switcher: v.switcher, scrubber: v.scrubber,
		surveyor: v.surveyor, defragments: v.defragments, readOnlyAsked: v.options.ReadOnly,
	}
}

func (sr *statusReporter) status() Status {
	sr.Array.Measure()
	r, disks, fallback := sr.Stripes.Redundancy(), sr.Disks(), sr.Profile(0).Profile
	found := sr.surveyor.latest(r, disks)
	space, chunk := sr.Stripes.Space(0), sr.Array.ChunkSize()
	raw, rawFree := disks.Chunks()
	s := Status{
		UUID: sr.Array.UUID().String(), Name: sr.Array.Name(), ReadOnly: !sr.Writing.Load() || sr.Meta.Err() != nil, Survives: tolerance.Survives(sr.Stores, r),
		Code: fallback.Code().Name(), Layout: fallback.Layout(), CellSize: fallback.CellSize(),
		Space:  Space{Total: space.Total, Used: space.Used, Available: space.Available, Raw: raw * chunk, RawFree: rawFree * chunk},
		Stored: sr.storedByCode(r), Jobs: sr.defragments.withDue(sr.jobs.list()),
		Warnings:     append(sr.warnings(disks, found), sr.defragments.advice()...),
		DamagedFiles: append([]DamagedFile{}, found.files...), DamagedFileCount: found.fileCount,
		Settings: sr.settings.current(), Fusion: sr.switcher.status(r),
	}
	for _, d := range disks {
		s.Disks = append(s.Disks, sr.describeDisk(d, r.Lacking[d.ID]))
	}
	if at := sr.scrubber.lastEnded.Load(); at != 0 {
		s.LastScrub = time.Unix(at, 0)
	}
	if disks.HasDomains() && found.complete {
		s.DomainsSurvivable = new(min(found.domains, s.Survives))
	}
	s.State, s.Cause, s.Next = sr.diagnose(r, disks, found, s.Jobs)
	return s
}

func (sr *statusReporter) describeDisk(d array.DiskStatus, lacking int) Disk {
	chunk, state := sr.Array.ChunkSize(), d.State.String()
	if d.State == array.Online && lacking > 0 {
		state = "stale"
	}
	return Disk{
		ID: int(d.ID), UUID: d.UUID.String(), Path: d.Path, State: state, Since: d.Since, Holds: d.Holds,
		Size: d.Size, Growth: d.Growth, Used: (d.Chunks - d.Free) * chunk, Behind: int64(lacking) * chunk,
		Rotational: d.Rotational, Leaving: d.Leaving, Domain: d.Domain,
		Risk: d.Risk.String(), RiskAuto: !d.RiskPinned, RiskReason: sr.risks.reason(d),
		ReadErrors: d.ReadErrors, WriteErrors: d.WriteErrors, ChecksumErrors: d.ChecksumErrors,
		ReadBytes: d.ReadBytes, WrittenBytes: d.WrittenBytes, Reads: d.Reads, Writes: d.Writes, LatencySeconds: d.Latency.Seconds(),
	}
}

func (sr *statusReporter) storedByCode(r stripe.Redundancy) []Stored {
	bytes := map[string]int64{}
	for id, n := range r.Stored {
		bytes[sr.Profile(id).Code.StoredAs()] += n
	}
	stored := []Stored{}
	for _, code := range slices.Sorted(maps.Keys(bytes)) {
		stored = append(stored, Stored{code, bytes[code]})
	}
	return stored
}
