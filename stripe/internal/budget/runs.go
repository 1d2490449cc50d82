package budget

// widePerDisk is what a slow hard disk writes in a second. A commit must write all
// that waits, and has little longer than that.
const widePerDisk = 50 << 20

// widestWindow bounds what waits for hard disks however much memory there is, for the
// same reason. It holds the largest band, and half of the next.
const widestWindow = 300 << 20

// Widen lets writing to so many hard disks take the memory that nothing else uses,
// since heads that share them seek less the more each can gather. Zero ends that.
func (b *Budget) Widen(disks int) {
	b.mu.Lock()
	b.wide = int64(disks) * widePerDisk
	b.mu.Unlock()
	b.freed.Broadcast()
}

// besideRuns adjusts a window for hard disks to what growing files need. Reading and
// upkeep count double, which leaves them room to grow.
func (b *Budget) besideRuns(window int64) int64 {
	left := b.Limit*15/16 - b.kept
	return min(left, max(min(window, widestWindow), min(b.wide, left-2*(b.ahead+b.upkeep))))
}

// mostKept bounds the memory of growing files' heads and backlogs.
func (b *Budget) mostKept() int64 { return min(b.Limit*5/8, b.Limit*7/8-b.ahead-b.upkeep) }

// TryKeep takes memory for a growing file, and never waits. Full stripes make way for it.
func (b *Budget) TryKeep(size int64) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.kept+size > b.mostKept() {
		return false
	}
	b.kept += size
	return true
}

// KeepsTooMuch reports whether TryKeep will soon fail.
func (b *Budget) KeepsTooMuch() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.kept > b.mostKept()*3/4
}

// GiveKept undoes TryKeep.
func (b *Budget) GiveKept(size int64) { b.give(&b.kept, size) }
