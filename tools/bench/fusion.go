package bench

import (
	"maps"

	"github.com/ecfs/ecfs/array"
)

// fusionExperiment follows Qiu et al., "EC-Fusion: An Efficient Hybrid Erasure
// Coding Framework to Improve Both Application and Recovery Performance in Cloud
// Storage Systems".
func fusionExperiment() experiment {
	e := experiment{name: "fusion", aliases: []string{"ec-fusion"}, tables: []tableSpec{
		{"fusion-write", "EC-Fusion: writing, and converting to MSR afterwards", []Column{storedPerByte, writeTime}},
		{"fusion-repair", "EC-Fusion: rebuilding one disk", []Column{readPerRebuilt, repairTime}},
	}}
	for _, shape := range []string{"4+2", "6+3", "8+3"} {
		add := func(name, family string) {
			e.trials = append(e.trials, trial{group: shape, name: name, code: family + ":" + shape, layout: "standard", takesRuns: true, spare: true, measure: measureFusion})
		}
		add("RS", "rs")
		add("MSR (Clay)", "clay")
		add("Fusion as RS", "fusion")
	}
	return e
}

func measureFusion(v *volume, record recorder) error {
	written, err := v.write()
	if err != nil {
		return err
	}
	if err := v.recordForm(record, "", written); err != nil || v.profile.Adapted() == nil {
		return err
	}
	converted, err := v.measure(v.convertToMSR, array.Read, array.Write, array.Flush)
	if err != nil {
		return err
	}
	converted.diskTime += written.diskTime
	return v.recordForm(record, "Fusion as MSR", converted)
}

// recordForm reports what the segments' present form has cost, and repairs it.
func (v *volume) recordForm(record recorder, name string, spent cost) error {
	var chunks int64
	for _, seg := range v.segments {
		chunks += int64(len(seg.Slots))
	}
	values := map[string]float64{storedPerByte.Key: float64(chunks*v.columnBytes()) / float64(v.fileBytes())}
	maps.Copy(values, v.perMebibyte(writeTime, spent))
	record("fusion-write", Row{Name: name, Values: values})
	return record.all(measurement{"fusion-repair", func() (Row, error) {
		row, err := v.meanRepair()
		row.Name = name
		return row, err
	}})
}

// convertToMSR replaces each segment's parity, as the daemon does where repairs are frequent.
func (v *volume) convertToMSR() error {
	msr := v.profile.Adapted()
	to, err := v.stripes.AddProfile(msr)
	if err != nil {
		return err
	}
	code := msr.Code()
	for _, seg := range v.segments {
		var data []int
		var parity []array.Chunk
		for column := range code.Columns() {
			if code.IsData(column * code.Rows()) {
				data = append(data, column)
				continue
			}
			chunk, err := v.chunkOn(seg.Slots[code.Host(column)].Chunk.Disk)
			if err != nil {
				return err
			}
			parity = append(parity, chunk)
		}
		if _, err := v.stripes.Reparity(v.ctx, seg.ID, to, data, parity); err != nil {
			return err
		}
	}
	return v.commit()
}
