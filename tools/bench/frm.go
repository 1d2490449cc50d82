package bench

const frmCell = 1 * mebibyte

// frmExperiment follows Fu, Shu and Shen, "EC-FRM: An Erasure Coding Framework
// to Speed up Reads for Erasure Coded Cloud Storage Systems".
func frmExperiment() experiment {
	columns := []Column{parallelism, readSpeed}
	e := experiment{name: "frm", aliases: []string{"ec-frm"}, tables: []tableSpec{
		{"frm-normal", "EC-FRM: reads of 1 to 20 cells", columns},
		{"frm-degraded", "EC-FRM: reads of 1 to 20 cells, one disk lost", columns},
		{"frm-long", "EC-FRM: reads of a whole segment", columns},
	}}
	// The paper's six codes, and one that fits a small machine.
	for _, code := range []string{"rs:4+2", "rs:6+3", "rs:8+4", "rs:10+5", "lrc:6+2+2", "lrc:8+2+3", "lrc:10+2+4"} {
		for _, layout := range []string{"standard", "rotated", "frm"} {
			e.trials = append(e.trials, trial{group: code, name: layout, code: code, layout: layout, cell: frmCell, measure: measureFRM})
		}
	}
	return e
}

func measureFRM(v *volume, record recorder) error {
	if _, err := v.write(); err != nil {
		return err
	}
	lengths := lengthsUpTo(shortReadMax)
	return record.all(
		measurement{"frm-normal", func() (Row, error) { return v.healthyReads(lengths) }},
		measurement{"frm-degraded", func() (Row, error) { return v.degradedReads(lengths) }},
		measurement{"frm-long", v.longReads},
	)
}
