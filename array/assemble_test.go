package array_test

import (
	"slices"
	"testing"
)

func TestShuffledNamesAssembleHealthy(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 3)
		before := a.Disks()
		check(t, a.Close())
		shelf.Disk(0).Rename("/sim/2")
		shelf.Disk(2).Rename("/sim/0")
		devs := shelf.Devices()
		slices.Reverse(devs)
		shelf.ResetCounters()

		a = assemble(t, devs)
		equal(t, "states", states(a), "online online online")
		equal(t, "name", a.Name(), "media")
		equal(t, "disk 0", a.Disks()[0].UUID, before[0].UUID)
		equal(t, "its path", a.Disks()[0].Path, "/sim/2")
		check(t, a.Close())
		equal(t, "writes", shelf.Counters().Writes, 0)
	})
}
