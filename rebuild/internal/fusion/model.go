package fusion

// A Disk is the time that a device takes: one seek, then a steady transfer.
type Disk struct {
	SeekSeconds    float64
	BytesPerSecond float64
}

// Typical devices. Only the product of the two figures matters.
var (
	HardDisk   = Disk{SeekSeconds: 8e-3, BytesPerSecond: 150e6}
	SolidState = Disk{SeekSeconds: 0.1e-3, BytesPerSecond: 500e6}
)

// Costs compares RS(k,r) with its groups of MSR(2r,r), in device seconds for
// one segment.
type Costs struct {
	RepairSaving float64 // what MSR saves in recovering one column
	WritePenalty float64 // what MSR adds to writing the whole
	Conversion   float64 // reading the data and writing MSR parity
}

// Model returns the costs for columns of the given size.
func Model(k, r int, columnBytes int64, d Disk) Costs {
	transfer := float64(columnBytes) / d.BytesPerSecond
	column := d.SeekSeconds + transfer
	parities := (k + r - 1) / r * r
	// Either an r-th of each of the 2r-1 helpers, or r whole columns of the group.
	repair := min(float64(2*r-1)*(d.SeekSeconds+transfer/float64(r)), float64(r)*column)
	return Costs{
		RepairSaving: float64(k)*column - repair,
		WritePenalty: float64(parities-r) * column,
		Conversion:   float64(k+parities) * column,
	}
}

// Threshold returns η, the writes for each recovery above which RS is the
// better form. It is 0 where MSR costs nothing more to write.
func (c Costs) Threshold() float64 {
	if c.WritePenalty == 0 {
		return 0
	}
	return c.RepairSaving / c.WritePenalty
}

// gain returns the device time that MSR would have saved on this history.
func (c Costs) gain(recoveries, writes float64) float64 {
	return recoveries*c.RepairSaving - writes*c.WritePenalty
}
