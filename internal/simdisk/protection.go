package simdisk

// Protect sets or lifts the disk's write protection. While it is set, writes
// fail with EPERM, even on devices opened before, and devices opened meanwhile
// say that they are write-protected.
func (d *Disk) Protect(protected bool) { d.locked(func() { d.protected = protected }) }
