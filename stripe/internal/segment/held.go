package segment

import "slices"

// Held is the bytes of the stripes that wait in memory for a write to be sent.
func (f *Writer) Held() int64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	return int64(len(f.held)) * f.Seg.Profile.DiskBytes()
}

// Send sends every full stripe, and returns the writes that may not have ended.
func (f *Writer) Send() []*WriteGroup {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.send(true, nil)
	return slices.Clone(f.sent)
}
