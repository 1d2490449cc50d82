package rebuild

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/rebuild/internal/jobs"
	"github.com/ecfs/ecfs/rebuild/internal/members"
)

// ask notes that the owner wants the lost disks rebuilt, and these offline ones too.
func (b *rebuilder) ask(replaced members.List) {
	b.asked.Store(true)
	if len(replaced) > 0 {
		b.replaced.Store(&replaced)
	}
}

// prepare puts the disks that the owner means into the job's first record.
func (b *rebuilder) prepare(spec *jobs.Spec) {
	if spec.Asked && b.asked.Load() {
		spec.Cursor = lossCursor(askedLosses(b.Disks(), spec.Record, b.replaced.Load()))
	}
}

// requestedDisks returns the absent disks that the owner asked a job to rebuild.
// A job from an earlier mount was not meant for a disk that is late at this one.
func (b *rebuilder) requestedDisks(disks members.List, job jobs.Record) members.List {
	return disks.Absent().Where(func(d array.DiskStatus) bool {
		switch {
		case !job.Asked:
			return false
		case d.State == array.Offline:
			return slices.Contains(lossTags(job.Cursor), lossTag(d))
		case b.asked.Load():
			return true
		case job.Cursor == jobs.Cursor{}:
			// An older record has only its date, which a clock set back makes useless.
			return !d.Since.After(job.Started) && !job.Started.After(time.Now())
		}
		return slices.Contains(lossTags(job.Cursor), lossTag(d))
	})
}

// askedLosses returns the disks that the owner has asked a rebuild to give up.
// The offline ones come first, since nothing but the job's cursor remembers them.
func askedLosses(disks members.List, job jobs.Record, replaced *members.List) members.List {
	tags := lossTags(job.Cursor)
	if replaced != nil {
		for _, d := range *replaced {
			tags = append(tags, lossTag(d))
		}
	}
	offline := disks.Where(func(d array.DiskStatus) bool { return d.State == array.Offline && slices.Contains(tags, lossTag(d)) })
	return append(offline, disks.Lost()...)
}

// A rebuild has no position to remember, so its cursor names the losses that it
// was asked to make good. Dates cannot tell which those were, as clocks go back.
// The cursor is eight 16-bit words: the number of losses plus one, then a tag for each.
// Any further loss waits for its grace period when the job is resumed.
const mostLossTags = 7

// lossTag tells one absence of a disk from another. Its date is only a name here.
func lossTag(d array.DiskStatus) uint16 {
	return uint16(xxh3.Hash(binary.LittleEndian.AppendUint64(d.UUID[:], uint64(d.Since.Unix()))))
}

func lossCursor(lost members.List) jobs.Cursor {
	lost = lost[:min(len(lost), mostLossTags)]
	cursor := jobs.Cursor{uint64(len(lost) + 1)}
	for i, d := range lost {
		cursor[(i+1)/4] |= uint64(lossTag(d)) << ((i + 1) % 4 * 16)
	}
	return cursor
}

func lossTags(cursor jobs.Cursor) (tags []uint16) {
	for i := 1; i < int(uint16(cursor[0])) && i <= mostLossTags; i++ {
		tags = append(tags, uint16(cursor[i/4]>>(i%4*16)))
	}
	return tags
}
