package array

import "time"

// spinUpTime is how long a disk that may be asleep gets for its first answer.
// Drives are specified to need up to 30 seconds.
func spinUpTime(silence time.Duration) time.Duration { return 3 * silence }

// slowAnswer reports whether an answer took so long that the disk was waking or paused.
func slowAnswer(took, silence time.Duration) bool { return took >= silence/4 }

// maySleep is false only for solid-state block devices: what lies under an
// image or a directory cannot always be seen.
func (info DeviceInfo) maySleep() bool { return info.Rotational || info.Kind != BlockDevice }

// A wakeTimer limits the wait for devices that have no queue yet. Enclosures wake
// their disks one at a time, so each slow answer gives the rest more time.
type wakeTimer struct {
	silence  time.Duration
	started  time.Time
	deadline time.Time
}

func newWakeTimer(first, silence time.Duration) *wakeTimer {
	return &wakeTimer{silence, time.Now(), time.Now().Add(first)}
}

// answered notes the answer to a call that was made at the given time.
func (t *wakeTimer) answered(asked, at time.Time) {
	if later := at.Add(spinUpTime(t.silence)); slowAnswer(at.Sub(asked), t.silence) && later.After(t.deadline) {
		t.deadline = later
	}
}

// left returns how much longer to wait. Devices that are silent together may be
// paused by their controller, even if they never sleep.
func (t *wakeTimer) left(together bool) time.Duration {
	left := time.Until(t.deadline)
	if together {
		left = max(left, spinUpTime(t.silence)-time.Since(t.started))
	}
	return left
}

// firstAnswerTime is how long a device that has just been opened may take to answer.
func (info DeviceInfo) firstAnswerTime(silence time.Duration) time.Duration {
	if info.maySleep() {
		return spinUpTime(silence)
	}
	return silence
}

func firstAnswerTime(devs []Device, silence time.Duration) (longest time.Duration) {
	for _, dev := range devs {
		longest = max(longest, dev.Info().firstAnswerTime(silence))
	}
	return longest
}

// askDevices puts a question to devices that have just been opened, in parallel.
// It gives nil for those that do not answer.
func askDevices[T any](devs []Device, silence time.Duration, ask func(Device) *T) []*T {
	timer := newWakeTimer(firstAnswerTime(devs, silence), silence)
	return gatherWaking(nil, len(devs), timer, func(i int) *T { return ask(devs[i]) }, nil)
}
