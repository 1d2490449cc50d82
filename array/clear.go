package array

// ClearErrors resets a disk's error counts. The same labels give it the risk
// that it has without them, unless its risk is pinned.
func (a *Array) ClearErrors(id DiskID, risk Risk) error {
	if risk > RiskHigh {
		return invalidf("there is no level of risk %d", risk)
	}
	return a.withMember(id, func(d *disk) error {
		setRisk := func(risk Risk) {
			a.mu.Lock()
			defer a.mu.Unlock()
			if !d.settings.riskPinned && d.settings.risk != risk {
				d.settings.risk = risk
				a.changes.Add(1)
			}
		}
		c, before := &d.counters, d.settings.risk
		reads, writes, checksums := c.readErrors.Swap(0), c.writeErrors.Swap(0), c.checksumErrors.Swap(0)
		setRisk(risk)
		err := a.republish()
		if err != nil {
			c.readErrors.Add(reads)
			c.writeErrors.Add(writes)
			c.checksumErrors.Add(checksums)
			setRisk(before)
		}
		return err
	})
}
