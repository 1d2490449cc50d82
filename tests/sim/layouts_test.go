package sim

import (
	"encoding/binary"

	"github.com/ecfs/ecfs/placement"
)

// drawProfile gives a code its default layout, that layout in bands, or runs.
func (w *world) drawProfile(code string) *placement.Profile {
	layout := pick(w, []string{"", "", "runs"})
	profile, err := placement.NewProfile(code, layout, w.cell(), chunkSize)
	w.must(err)
	if layout == "" && w.rng.IntN(2) == 0 {
		profile = w.inBands(profile, 1+w.rng.IntN(7))
	}
	return profile
}

// inBands divides a profile's chunks as those of large hard disks are, by editing its record.
func (w *world) inBands(p *placement.Profile, stripes int) *placement.Profile {
	record, err := p.MarshalBinary()
	w.must(err)
	record[0] = 2
	p, err = placement.UnmarshalProfile(binary.LittleEndian.AppendUint32(record, uint32(stripes)))
	w.must(err)
	return p
}
