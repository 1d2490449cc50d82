package bench

import "fmt"

const (
	edpCell        = 16 << 10
	edpLongestRead = 18
	// edpExample is the code whose figures the paper quotes.
	edpExample = "xcode:7"
)

// edpExperiment follows Shen, Lee, Shu and Guo, "Encoding-Aware Data Placement
// for Efficient Degraded Reads in XOR-Coded Storage Systems".
func edpExperiment() experiment {
	e := experiment{name: "edp", tables: []tableSpec{
		{"edp", "EDP: reads of 1 to 18 cells, one disk lost", []Column{extraCells, readTime}},
		{"edp-xcode", "EDP: reads of one length from " + edpExample + ", one disk lost", []Column{extraCells, extraData, readTime}},
	}}
	for _, code := range []string{"rdp:7", edpExample, "hdp:7", "bpcode:11", "v2code:9", "tcode:13"} {
		for _, layout := range []string{"horizontal", "vertical", "edp", "tuned"} {
			e.trials = append(e.trials, trial{group: code, name: layout, code: code, layout: layout, cell: edpCell, measure: measureEDP})
		}
	}
	return e
}

func measureEDP(v *volume, record recorder) error {
	if _, err := v.write(); err != nil {
		return err
	}
	measurements := []measurement{{"edp", func() (Row, error) { return v.degradedReads(lengthsUpTo(edpLongestRead)) }}}
	for _, length := range []int{edpLongestRead / 2, edpLongestRead} {
		if v.profile.Code().Name() == edpExample {
			measurements = append(measurements, measurement{"edp-xcode", func() (Row, error) {
				row, err := v.degradedReads([]int{length})
				row.Group = fmt.Sprintf("%d cells", length)
				return row, err
			}})
		}
	}
	return record.all(measurements...)
}
