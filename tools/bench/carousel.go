package bench

// carouselExperiment follows Li and Li, "On Data Parallelism of Erasure Coding
// in Distributed Storage Systems".
func carouselExperiment() experiment {
	columns := []Column{parallelism, readSpeed}
	e := experiment{name: "carousel", tables: []tableSpec{
		{"carousel-normal", "Carousel: reads of a whole segment", columns},
		{"carousel-degraded", "Carousel: reads of a whole segment, one disk lost", columns},
		{"carousel-repair", "Carousel: rebuilding one disk", []Column{readPerRebuilt, repairTime}},
	}}
	add := func(group string, spare bool, measure func(*volume, recorder) error, codes ...string) {
		for _, code := range codes {
			e.trials = append(e.trials, trial{group: group, name: code, code: code, layout: "standard", takesRuns: spare, spare: spare, measure: measure})
		}
	}
	add("6 disks", false, measureCarouselReads, "rs:4+2", "carousel:6,4,4,6")
	add("12 disks", false, measureCarouselReads, "rs:6+6", "carousel:12,6,10,8", "carousel:12,6,10,10", "carousel:12,6,10,12")
	add("12 disks and a spare", true, measureCarouselRepair, "rs:6+6", "carousel:12,6,6,12", "carousel:12,6,10,12", "carousel:12,6,11,12")
	return e
}

func measureCarouselReads(v *volume, record recorder) error {
	if _, err := v.write(); err != nil {
		return err
	}
	return record.all(
		measurement{"carousel-normal", v.longReads},
		measurement{"carousel-degraded", func() (Row, error) {
			return v.withEachDiskLost(func(int) []request { return v.wholeSegments() })
		}},
	)
}

func measureCarouselRepair(v *volume, record recorder) error {
	if _, err := v.write(); err != nil {
		return err
	}
	return record.all(measurement{"carousel-repair", v.meanRepair})
}
