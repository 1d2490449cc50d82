package simdisk

import "maps"

// Resize changes the disk's size. What lay past a smaller end is lost, and
// room that is added reads as zeros. Devices that are open keep their Info.
func (d *Disk) Resize(size int64) {
	d.locked(func() {
		d.size = size
		d.poke(size, make([]byte, -size&(blockSize-1)))
		past := func(number int64) bool { return number*blockSize >= size }
		maps.DeleteFunc(d.blocks, func(number int64, _ *block) bool { return past(number) })
		maps.DeleteFunc(d.unflushed, func(number int64, _ []*block) bool { return past(number) })
		maps.DeleteFunc(d.bad, func(number int64, _ bool) bool { return past(number) })
	})
}

// Size returns the disk's size.
func (d *Disk) Size() (size int64) {
	d.locked(func() { size = d.size })
	return size
}

// PresentSize returns the size that the disk has now.
func (v *device) PresentSize() (int64, error) { return v.disk.Size(), nil }
