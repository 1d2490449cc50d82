package rebuild

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/rebuild/internal/jobs"
)

// awaitedFor returns how long this mount has gone without a lost disk. Earlier
// time does not count, since disks are often late at boot. A missing disk's date
// is never used: it comes from a label, and either clock may have been wrong.
func (v *Volume) awaitedFor(d array.DiskStatus) time.Duration {
	if d.State == array.Failed {
		return min(time.Since(d.Since), time.Since(v.opened))
	}
	return time.Since(v.opened)
}

// overdue returns the lost disks whose grace period has passed.
func (v *Volume) overdue(disks roster) roster {
	grace := v.grace()
	return disks.lost().where(func(d array.DiskStatus) bool { return grace >= 0 && v.awaitedFor(d) >= grace })
}

// forsaken returns the absent disks that the owner asked a job to rebuild. A job
// from an earlier mount was not meant for a disk that is late at this one.
func (v *Volume) forsaken(disks roster, job jobs.Record) roster {
	return disks.absent().where(func(d array.DiskStatus) bool {
		switch {
		case !job.Asked:
			return false
		case d.State == array.Offline:
			return slices.Contains(lossTags(job.Cursor), lossTag(d))
		case v.rebuildAsked.Load():
			return true
		case job.Cursor == jobs.Cursor{}:
			// An older record has only its date, which a clock set back makes useless.
			return !d.Since.After(job.Started) && !job.Started.After(time.Now())
		}
		return slices.Contains(lossTags(job.Cursor), lossTag(d))
	})
}

// A rebuild keeps no place, so its cursor names the losses that it was asked to
// make good. Dates cannot tell which those were, as clocks go back. The cursor
// is eight 16-bit words: the number of losses plus one, then a tag for each.
// Any further loss waits for its grace period when the job is resumed.
const mostLossTags = 7

// lossTag tells one absence of a disk from another. Its date is only a name here.
func lossTag(d array.DiskStatus) uint16 {
	return uint16(xxh3.Hash(binary.LittleEndian.AppendUint64(d.UUID[:], uint64(d.Since.Unix()))))
}

func lossCursor(lost roster) jobs.Cursor {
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

// clockWarning tells of a scrub date that would make the array look freshly
// scrubbed until that day comes.
func (v *Volume) clockWarning() (warning string, wrong bool) {
	last := time.Unix(v.scrubbed.Load(), 0)
	return "the last scrub is dated " + last.Format(time.DateTime) + ", which has not come yet; check the clock, and run a scrub", time.Until(last) > time.Hour
}
