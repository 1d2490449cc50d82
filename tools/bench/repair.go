package bench

import (
	"errors"

	"github.com/ecfs/ecfs/array"
)

// A repair is the rebuilding of one disk.
type repair struct {
	disk   array.DiskID
	values map[string]float64
}

// repairEachDisk loses each disk in turn and rebuilds it onto the spare. The
// lost disk then comes back empty, as the next spare.
func (v *volume) repairEachDisk() ([]repair, error) {
	if last := len(v.meters) - 1; len(v.array.Disks()) == last {
		id, err := v.array.Add(v.meters[last], true)
		if err != nil {
			return nil, err
		}
		v.spare = id
	}
	var repairs []repair
	for _, disk := range v.disks() {
		var c cost
		var chunks int64
		err := v.without(disk, func() (err error) {
			// Every code writes the same to the spare, so only reads are counted.
			c, err = v.measure(func() (err error) {
				chunks, err = v.rebuild(disk)
				return err
			}, array.Read)
			return errors.Join(err, v.commit())
		})
		if err != nil {
			return nil, err
		}
		values := v.perMebibyte(repairTime, c)
		values[readPerRebuilt.Key] = float64(c.read) / float64(chunks*v.columnBytes())
		v.spare, repairs = disk, append(repairs, repair{disk, values})
	}
	_, err := v.longReads()
	return repairs, err
}

func (v *volume) columnBytes() int64 {
	return v.segmentBytes() / int64(v.profile.StripeBytes()) * int64(v.profile.Code().Rows()*v.profile.CellSize())
}

func (v *volume) rebuild(lost array.DiskID) (chunks int64, err error) {
	for _, seg := range v.segments {
		targets := map[int]array.Chunk{}
		for i, slot := range seg.Slots {
			if slot.Chunk.Disk == lost {
				if targets[i], err = v.chunkOn(v.spare); err != nil {
					return 0, err
				}
				chunks++
			}
		}
		report, err := v.stripes.Restore(v.ctx, seg, targets)
		if err != nil {
			return 0, err
		}
		if len(report.Lost) > 0 {
			return 0, errors.New("a rebuild could not decode all the data")
		}
	}
	return chunks, nil
}

func (v *volume) chunkOn(disk array.DiskID) (array.Chunk, error) {
	chunks, err := v.array.Allocate(array.Want{Count: 1, Only: []array.DiskID{disk}})
	if err != nil {
		return array.Chunk{}, err
	}
	return chunks[0], nil
}

// perMebibyte gives a cost's disk time, in milliseconds for each
// mebibyte of the file.
func (v *volume) perMebibyte(column Column, c cost) map[string]float64 {
	return map[string]float64{column.by(v.clock).Key: c.diskTime * 1e3 * mebibyte / float64(v.fileBytes())}
}

// meanRepair averages the repairs of every disk.
func (v *volume) meanRepair() (Row, error) {
	repairs, err := v.repairEachDisk()
	var m mean
	for _, r := range repairs {
		m.add(1, r.values)
	}
	return Row{Values: m.values()}, err
}
